#include "storage_service/view_io/subfile_io.hpp"

#include <algorithm>
#include <list>
#include <memory>

#include "storage_service/view_io/chunker.hpp"
#include "storage_service/view_io/pipeline.hpp"

namespace clf {
namespace {

using Mode = Pipeline::Mode;
using Pipelines = std::list<Pipeline>;

// All pipelines share it, so that RDMA registers the buffer once, not for each chunk and server.
std::shared_ptr<AccessBuffer> buffer_of(const Access& access) {
  return std::make_shared<AccessBuffer>(AccessBuffer{access.memory});
}

// Rank i starts with server i and takes the others in turn, so that the ranks of a collective keep
// all servers busy from the first moment. On a server, all take the subfiles in the same order.
std::vector<Part> parts_of(const Subfiles& subfiles, const Access& access) {
  const uint64_t start = access.collective != nullptr ? access.collective->rank : access.owner;
  const bool tell_all = access.collective != nullptr && access.collective->expected_everywhere > 1;
  const size_t servers = subfiles.server_count();
  std::vector<Part> parts;
  for (size_t step = 0; step < servers; ++step) {
    for (size_t subfile = (start % servers + step) % servers; subfile < subfiles.count();
         subfile += servers) {
      if (tell_all || Chunker::may_touch(access.view, subfiles.bytes(subfile), access.range())) {
        parts.push_back({subfile, access.range()});
      }
    }
  }
  return parts;
}

// Opens the pipelines of an access as far as its shared memory allows, and others as those finish.
// All ranks take their servers in one order, so that those of a collective meet at each.
class Admission {
 public:
  explicit Admission(Pipelines& pipelines) : pipelines_(pipelines) {
    for (Pipeline& pipeline : pipelines) unopened_.push_back(&pipeline);
    std::ranges::sort(unopened_, {}, &Pipeline::server);
  }

  // False if it has opened none.
  bool admit() {
    if (unopened_.empty()) return false;
    for (Pipeline& pipeline : pipelines_) room_ += pipeline.close_if_finished();
    int64_t none = 0;
    bool full = false;
    return std::erase_if(unopened_, [&](Pipeline* pipeline) {
             const bool opened = pipeline->open(full ? none : room_);
             full |= !opened;
             return opened;
           }) > 0;
  }

 private:
  Pipelines& pipelines_;
  std::vector<Pipeline*> unopened_;
  int64_t room_ = max_staging_size;
};

// Sends one chunk to each server in turn while there is room, then sleeps until replies make more.
// After a failure it sends nothing new, but still collects what is in flight.
void drive(Pipelines& pipelines) {
  std::optional<Error> failure;
  const auto attempt = [&](auto& object, auto step) {
    try {
      return (object.*step)();
    } catch (const Error& error) {
      if (!failure) failure = error;
      return true;
    }
  };
  Admission admission(pipelines);
  std::vector<Channel*> channels;
  while (true) {
    for (bool progress = true; progress;) {
      progress = false;
      for (Pipeline& pipeline : pipelines)
        progress |= !failure && attempt(pipeline, &Pipeline::send_chunk);
      if (!progress) progress = !failure && attempt(admission, &Admission::admit);
    }
    channels.clear();
    for (Pipeline& pipeline : pipelines) {
      if (pipeline.waiting()) channels.push_back(&pipeline.link().channel());
    }
    if (channels.empty()) break;
    Link& first = std::ranges::find_if(pipelines, &Pipeline::waiting)->link();
    if (!wait(channels, first.deadline())) throw failure.value_or(first.give_up_waiting());
    for (Pipeline& pipeline : pipelines) {
      while (pipeline.waiting() && attempt(pipeline, &Pipeline::take_reply)) {
      }
    }
  }
  if (failure) throw Error(*failure);
}

// Moves `parts`, which must be grouped by server, and returns the finished pipelines.
Pipelines move_parts(const Subfiles& subfiles, const Access& access, std::span<const Part> parts,
                     Mode mode, const std::shared_ptr<AccessBuffer>& buffer) {
  Pipelines pipelines;
  int32_t server = -1;
  for (const Part& part : parts) {
    const int32_t next = subfiles.server(part.subfile).index;
    if (std::exchange(server, next) != next) pipelines.emplace_back(subfiles, access, mode, buffer);
    pipelines.back().add(part);
  }
  drive(pipelines);
  return pipelines;
}

}  // namespace

bool touches(const Subfiles& subfiles, size_t subfile, ViewState& view, Range access) {
  const FallsSet& bytes = subfiles.bytes(subfile);
  return Chunker::may_touch(view, bytes, access) &&
         Chunker(view, subfile, bytes, access).has_more();
}

void announce_absence(const Subfiles& subfiles, const Collective& collective, bool write) {
  subfiles.send_all([&](size_t i) {
    return AccessRequest{
        .subfile = subfiles.id(i), .write = write, .membership = membership(collective, i)};
  });
}

void write_subfiles(const Subfiles& subfiles, const Access& access) {
  const std::vector<Part> parts = parts_of(subfiles, access);
  move_parts(subfiles, access, parts, Mode::write, buffer_of(access));
  for (const Part& part : parts) {
    if (!subfiles.known_in_use(part.subfile) &&
        touches(subfiles, part.subfile, access.view, part.range)) {
      subfiles.note_in_use(part.subfile);
    }
  }
}

int64_t read_subfiles(const Subfiles& subfiles, const Access& access) {
  const auto buffer = buffer_of(access);
  std::vector<Part> parts = parts_of(subfiles, access);
  std::vector<Part> again;
  // A subfile that was never written ends at once, so its server is asked only if the file goes on.
  // A collective's servers wait for every rank, though.
  if (access.collective == nullptr || access.collective->opportunistic) {
    std::erase_if(parts, [&](const Part& part) {
      if (subfiles.known_in_use(part.subfile)) return false;
      if (touches(subfiles, part.subfile, access.view, part.range)) again.push_back(part);
      return true;
    });
  }
  Pipelines pipelines = move_parts(subfiles, access, parts, Mode::read, buffer);
  for (const Pipeline& pipeline : pipelines) {
    for (const auto& [subfile, end] : pipeline.ends()) again.push_back({subfile, {end}});
  }
  if (again.empty()) return access.memory.size();

  // The end of a subfile is either a hole or the end of the file, and only all servers together
  // know which. What lies before the end of the file is read again, this time with zeros.
  pipelines.clear();
  const Range range = access.range();
  const int64_t end = std::clamp(access.view.bytes().index_of(subfiles.file_state().size),
                                 range.lower, range.upper);
  for (Part& part : again) part.range.upper = end;
  std::erase_if(again, [](const Part& part) { return part.range.length() <= 0; });
  std::ranges::stable_sort(again, {},
                           [&](const Part& part) { return subfiles.server(part.subfile).index; });
  move_parts(subfiles, access, again, Mode::padded_read, buffer);
  return end - range.lower;
}

}  // namespace clf
