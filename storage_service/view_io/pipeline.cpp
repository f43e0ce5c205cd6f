#include "storage_service/view_io/pipeline.hpp"

#include <algorithm>
#include <bit>
#include <list>
#include <map>
#include <memory>

#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"
#include "storage_service/view_io/chunker.hpp"

namespace clf {
namespace {

// The bytes and the chunks in flight to one server, so that packing, transfer and disk work
// overlap. A merged access has two slots: the other ranks keep the server busy, and each chunk
// costs a wait for them.
constexpr int64_t max_in_flight = max_chunk_size;
constexpr int64_t usual_slots = 4;

// A server holds one chunk of each rank of a collective at once, and they must fit its buffers.
constexpr int64_t chunks_of_all_ranks = default_staging_budget / 2;
constexpr int64_t least_slot_size = int64_t{4} << 10;

// A larger read bypasses the processor's cache, where its first bytes would not last anyway.
constexpr int64_t max_cached_access = int64_t{8} << 20;

enum class Mode { write, read, padded_read };

// Nothing if there is nobody to merge with.
std::optional<Membership> membership(const Collective& collective, size_t subfile) {
  int32_t members = Membership::opportunistic;
  if (!collective.opportunistic) {
    members = collective.expected_everywhere > 0 ? collective.expected_everywhere
                                                 : collective.members.at(subfile);
    if (members <= 1) return std::nullopt;
  }
  return Membership{collective.id, collective.rank, members,
                    std::clamp(collective.window_size, min_window_size, max_window_size)};
}

// The view offsets that are to be moved on one subfile.
struct Part {
  size_t subfile = 0;
  Range range;
};

// Each piece of the view splits the memory's description, and copies the members that it spans.
bool cheap_to_describe(const FallsSet& layout, const FallsSet& view_offsets) {
  if (layout.dense()) return true;
  const int64_t bytes = view_offsets.size();
  const int64_t pieces = view_offsets.pieces();
  const int64_t spanned = bytes / (layout.size() / layout.pieces());
  const int64_t members = pieces + std::min(spanned, pieces * std::min(layout.weight(), bytes));
  return members <= std::max<int64_t>(64, bytes / 256);
}

Memory described(const Access& access, const FallsSet& view_offsets) {
  return {access.memory.base,
          select(access.memory.layout, view_offsets.shifted(-access.view_offset)),
          access.memory.size() > max_cached_access};
}

// Calls copy(index in the memory, that part of `packed`) for each piece.
template <typename Copy>
void for_each_part(const Access& access, const FallsSet& view_offsets, std::byte* packed,
                   Copy copy) {
  for_each_piece(Cursor(view_offsets), [&](int64_t offset, int64_t length) {
    copy(access.memory, offset - access.view_offset, std::span(packed, length));
    packed += length;
  });
}

// The program's bytes of one chunk, as the transport takes them.
// A payload is usually a description of where the bytes lie, and nothing is copied here. Where the
// description would rival the bytes in size, they go through a packed buffer instead.
class Payload {
 public:
  // The memory to send a write's chunk from. It is valid while this object lives.
  Memory source(const Access& access, const FallsSet& view_offsets) {
    if (cheap_to_describe(access.memory.layout, view_offsets))
      return described(access, view_offsets);
    packed_ = std::make_unique_for_overwrite<std::byte[]>(view_offsets.size());
    for_each_part(access, view_offsets, packed_.get(), gather);
    return Memory::contiguous(packed_.get(), view_offsets.size());
  }
  // Whether source() gave a copy, which is no part of the access's buffer.
  bool packed() const { return packed_ != nullptr; }
  // Reads the latest reply's bytes. `buffer` is announced to the channel if they go straight in.
  static void fetch(Link& link, const Access& access, const std::shared_ptr<AccessBuffer>& buffer,
                    const FallsSet& view_offsets) {
    if (cheap_to_describe(access.memory.layout, view_offsets)) {
      link.channel().set_payload_buffer(buffer);
      link.fetch(described(access, view_offsets));
      return;
    }
    const auto packed = std::make_unique_for_overwrite<std::byte[]>(view_offsets.size());
    link.channel().set_payload_buffer(nullptr);
    link.fetch(Memory::contiguous(packed.get(), view_offsets.size()));
    for_each_part(access, view_offsets, packed.get(), scatter);
  }

 private:
  std::unique_ptr<std::byte[]> packed_;
};

// Sends the parts of an access that lie on one server, one after the other, and takes the replies.
class Pipeline {
 public:
  Pipeline(const Subfiles& subfiles, const Access& access, Mode mode,
           std::shared_ptr<AccessBuffer> buffer)
      : subfiles_(subfiles), access_(access), mode_(mode), buffer_(std::move(buffer)) {}

  ~Pipeline() {
    if (link_) link_->release_staging();
  }

  void add(Part part) { parts_.push_back(part); }
  int32_t server() const { return subfiles_.server(parts_.front().subfile).index; }

  // Takes a link and a staging area, unless there is nothing to send. `room` is what the access may
  // still take of the client's own memory. False if that is too little for now.
  bool open(int64_t& room) {
    while (!link_ && begun_ < parts_.size()) begin(parts_[begun_++]);
    if (!link_) return true;
    const int64_t wanted = slots_ * limits_.bytes;
    if (link_->channel().stages_at_client()) {
      if (wanted > room) return false;
      room -= taken_room_ = wanted;
    }
    limits_.bytes = link_->acquire_staging(wanted) / slots_;
    opened_ = true;
    take_first_chunk();
    return true;
  }

  // Once all is sent and answered, gives up the staging area, and returns the room that it took.
  int64_t close_if_finished() {
    if (taken_room_ == 0 || upcoming_ || begun_ < parts_.size() || !in_flight_.empty() ||
        !to_repeat_.empty()) {
      return 0;
    }
    link_->release_staging();
    return std::exchange(taken_room_, 0);
  }

  Link& link() { return *link_; }
  bool waiting() const { return !in_flight_.empty() && !link_->broken(); }
  // For each subfile whose end a read has met, the view offset there.
  const std::map<size_t, int64_t>& ends() const { return ends_; }

  // False if there is nothing more to send, or no room for it.
  bool send_chunk() {
    if (!opened_) return false;
    if (!to_repeat_.empty() && std::ssize(in_flight_) < slots_) {
      InFlight chunk = std::move(to_repeat_.front());
      to_repeat_.pop_front();
      link_->describe_again(*chunk.projection, chunk.request);
      send(std::move(chunk));
      return true;
    }
    while (!upcoming_ && begun_ < parts_.size()) {
      begin(parts_[begun_++]);
      take_first_chunk();
    }
    if (!upcoming_ || !chunker_ || std::ssize(in_flight_) == slots_) return false;
    InFlight chunk{request_, std::move(upcoming_->view_offsets)};
    AccessRequest& request = chunk.request;
    request.range = upcoming_->subfile_range;
    request.length = chunk.view_offsets.size();
    upcoming_ = chunker_->next(limits_);
    if (auto& membership = request.membership) {
      membership->next = upcoming_ ? upcoming_->subfile_range.lower : membership->end;
    }
    if (request.length < request.range.length()) {
      chunk.projection = chunker_->subfile_side();
      link_->use_projection(chunk.projection, request);
    }
    send(std::move(chunk));
    return true;
  }

  // False if no reply has arrived.
  bool take_reply() {
    std::optional<int64_t> moved;
    try {
      moved = link_->poll<AccessRequest::Reply>();
    } catch (const Error&) {
      in_flight_.pop_front();
      throw;
    }
    if (!moved) return false;
    InFlight chunk = std::move(in_flight_.front());
    in_flight_.pop_front();
    if (*moved == AccessRequest::not_kept && chunk.projection &&
        chunk.request.projection != AccessRequest::single_use) {
      to_repeat_.push_back(std::move(chunk));
      return true;
    }
    const FallsSet& offsets = chunk.view_offsets;
    const int64_t least = mode_ == Mode::read ? 0 : offsets.size();
    if (*moved < least || *moved > offsets.size()) {
      throw link_->abandon({Code::malformed, "a reply has the wrong length"});
    }
    if (*moved < offsets.size()) note_end(chunk.request.subfile.index, offsets.offset_of(*moved));
    if (mode_ != Mode::write && *moved > 0) {
      Payload::fetch(*link_, access_, buffer_, slice(offsets, 0, *moved));
    }
    return true;
  }

 private:
  struct InFlight {
    AccessRequest request;
    FallsSet view_offsets;
    std::shared_ptr<const SubfileProjection> projection;  // Null if it has no gaps.
    Payload payload;
  };

  void send(InFlight chunk) {
    AccessRequest& request = chunk.request;
    const int64_t slot = sent_++ % slots_ * limits_.bytes;
    if (request.write) {
      const Memory payload = chunk.payload.source(access_, chunk.view_offsets);
      link_->channel().set_payload_buffer(chunk.payload.packed() ? nullptr : buffer_);
      link_->send(request, payload, slot);
    } else {
      link_->send_with_room(request, {slot, request.length});
    }
    request.description.reset();
    request.forget.clear();
    in_flight_.push_back(std::move(chunk));
  }

  // A chunk that was sent again is answered after later ones.
  void note_end(size_t subfile, int64_t view_offset) {
    int64_t& end = ends_.try_emplace(subfile, view_offset).first->second;
    end = std::min(end, view_offset);
  }

  // A server that has none of the bytes is not contacted, unless a collective counts on every rank.
  void begin(const Part& part) {
    Chunker& chunker =
        chunker_.emplace(access_.view, part.subfile, subfiles_.bytes(part.subfile), part.range);
    const Collective* collective = mode_ == Mode::padded_read ? nullptr : access_.collective;
    request_ = {
        .subfile = subfiles_.id(part.subfile),
        .owner = access_.owner,
        .write = mode_ == Mode::write,
        .pad = mode_ == Mode::padded_read,
        .membership = collective != nullptr ? membership(*collective, part.subfile) : std::nullopt,
        .sieving = access_.sieving,
        .version = subfiles_.version(part.subfile)};
    limits_.alignment =
        request_.membership ? request_.membership->window_size : default_window_size;
    if (link_ || !(counted_on() || chunker.has_more())) return;
    link_ = subfiles_.link(part.subfile);
    choose_slots(chunker);
  }

  bool counted_on() const {
    return mode_ != Mode::padded_read && access_.collective != nullptr &&
           access_.collective->expected_everywhere > 1;
  }

  void take_first_chunk() {
    if (request_.membership) request_.membership->end = chunker_->subfile_end();
    upcoming_ = chunker_->next(limits_);
    if (!upcoming_ && counted_on()) upcoming_.emplace();
  }

  void choose_slots(const Chunker& chunker) {
    int64_t largest = max_in_flight;
    slots_ = usual_slots;
    // A cache manager passes a chunk on only when it has all of it.
    if (const auto& merge = request_.membership; merge && !request_.version) {
      const auto share =
          std::bit_floor<uint64_t>(chunks_of_all_ranks / std::max(merge->members, 1));
      largest = std::clamp(static_cast<int64_t>(share), least_slot_size, largest);
      const bool may_fit =
          merge->members != Membership::opportunistic && parts_.size() == 1 &&
          parts_[0].range.length() / static_cast<int64_t>(subfiles_.count()) <= largest;
      slots_ = may_fit && chunker.fits_one_chunk(largest) ? 1 : 2;
    }
    // A power of two, so that the areas of an access fill a segment without gaps.
    const auto all = std::bit_ceil<uint64_t>(std::max(access_.memory.size(), least_slot_size));
    limits_.bytes = std::min({largest, max_in_flight / slots_, static_cast<int64_t>(all)});
  }

  const Subfiles& subfiles_;
  const Access& access_;
  Mode mode_;
  std::shared_ptr<AccessBuffer> buffer_;
  std::vector<Part> parts_;
  size_t begun_ = 0;

  // Of the part that is being sent.
  std::optional<Chunker> chunker_;
  AccessRequest request_;
  std::optional<Chunker::Chunk> upcoming_;

  std::list<InFlight> to_repeat_;  // The server lacked their projection.
  std::list<InFlight> in_flight_;  // Declared before link_, which may point into its payloads.
  LinkPool::Lease link_;
  Chunker::Limits limits_;
  int64_t slots_ = 0;
  bool opened_ = false;
  int64_t taken_room_ = 0;
  int64_t sent_ = 0;
  std::map<size_t, int64_t> ends_;
};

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
