#include "storage_service/client/transfer.hpp"

#include <algorithm>
#include <deque>
#include <list>

#include "falls_core/cut.hpp"
#include "storage_service/client/chunker.hpp"
#include "storage_service/client/payload.hpp"

namespace clf {
namespace {

// Chunks in flight to one server, so that packing, transfer and disk work overlap. A small staging
// area is only halved, to keep the chunks worth a message.
constexpr int64_t usual_slots = 4;
constexpr int64_t least_usual_chunk = int64_t{256} << 10;

enum class Mode { write, read, padded_read };

// Nothing if there is nobody to merge with.
std::optional<Membership> membership(const Collective& collective, size_t subfile) {
  const int32_t members = collective.ranks > 0 ? collective.ranks : collective.members.at(subfile);
  if (members <= 1) return std::nullopt;
  return Membership{collective.id, collective.rank, members,
                    std::clamp(collective.window_size, min_window_size, max_window_size)};
}

// The part of an access that lies on one subfile.
class Lane {
 public:
  Lane(const Subfiles& subfiles, size_t subfile, const Access& access, Range range, Mode mode,
       std::shared_ptr<AccessBuffer> buffer)
      : access_(access),
        subfile_(subfile),
        chunker_(access.view, subfile, subfiles.bytes(subfile), range),
        buffer_(std::move(buffer)),
        link_(subfiles.link(subfile)) {
    request_.subfile = subfiles.id(subfile);
    request_.owner = access.owner;
    request_.write = mode == Mode::write;
    request_.pad = mode == Mode::padded_read;

    const int64_t staging = link_->channel().staging_size();
    slots_ = staging >= usual_slots * least_usual_chunk ? usual_slots : 2;
    limits_ = {staging / slots_, default_window_size};
    if (access.collective != nullptr && mode != Mode::padded_read) {
      request_.membership = membership(*access.collective, subfile);
    }
    if (request_.membership) {
      request_.membership->end = chunker_.subfile_end();
      limits_.alignment = request_.membership->window_size;
    }
    upcoming_ = chunker_.next(limits_);
    if (!upcoming_ && request_.membership && access.collective->ranks > 0) upcoming_.emplace();
  }

  Link& link() { return *link_; }
  bool waiting() const { return !in_flight_.empty() && !link_->broken(); }
  size_t subfile() const { return subfile_; }
  // The first view offset that a read found past the end of the subfile.
  std::optional<int64_t> short_from() const { return short_from_; }

  // False if there is nothing more to send, or no room for it.
  bool send_chunk() {
    if (!upcoming_ || std::ssize(in_flight_) == slots_) return false;
    Chunker::Cut cut = std::move(*upcoming_);
    upcoming_ = chunker_.next(limits_);

    AccessRequest request = request_;
    request.range = cut.subfile_range;
    request.length = cut.view_offsets.size();
    request.staging_offset = sent_++ % slots_ * limits_.bytes;
    if (auto& membership = request.membership) {
      membership->next = upcoming_ ? upcoming_->subfile_range.lower : membership->end;
    }
    InFlight sent{std::move(cut.view_offsets)};
    const Memory payload =
        request.write ? sent.payload.source(access_, sent.view_offsets) : Memory();
    if (request.length < request.range.length()) {
      link_->use_projection(chunker_.subfile_side(), request);
    }
    link_->channel().announce(sent.payload.packed() ? nullptr : buffer_);
    link_->send(request, payload, request.staging_offset);
    in_flight_.push_back(std::move(sent));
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
    const FallsSet offsets = std::move(in_flight_.front().view_offsets);
    in_flight_.pop_front();
    const int64_t least = request_.write || request_.pad ? offsets.size() : 0;
    if (*moved < least || *moved > offsets.size()) {
      throw link_->abandon({Code::malformed, "a reply has the wrong length"});
    }
    if (*moved < offsets.size() && !short_from_) short_from_ = offsets.offset_of(*moved);
    if (!request_.write && *moved > 0) {
      Payload::fetch(*link_, access_, buffer_, slice(offsets, 0, *moved));
    }
    return true;
  }

 private:
  struct InFlight {
    FallsSet view_offsets;
    Payload payload;
  };

  const Access& access_;
  size_t subfile_;
  Chunker chunker_;
  std::shared_ptr<AccessBuffer> buffer_;
  LinkPool::Lease link_;
  AccessRequest request_;  // What all chunks have in common.
  Chunker::Limits limits_;
  int64_t slots_ = 0;
  int64_t sent_ = 0;
  std::optional<Chunker::Cut> upcoming_;
  std::deque<InFlight> in_flight_;
  std::optional<int64_t> short_from_;
};

using Lanes = std::list<Lane>;

// Shared by all lanes, so that RDMA registers the buffer once and not for each chunk and server.
std::shared_ptr<AccessBuffer> buffer_of(const Access& access) {
  return std::make_shared<AccessBuffer>(AccessBuffer{access.memory});
}

// Rank i starts with subfile i and takes the others in turn, so that the ranks of a collective keep
// all servers busy from the first moment.
Lanes open_lanes(const Subfiles& subfiles, const Access& access, Mode mode,
                 const std::shared_ptr<AccessBuffer>& buffer) {
  const uint64_t start = access.collective != nullptr ? access.collective->rank : access.owner;
  const bool tell_all = access.collective != nullptr && access.collective->ranks > 1;
  Lanes lanes;
  for (size_t step = 0; step < subfiles.count(); ++step) {
    const size_t subfile = (start + step) % subfiles.count();
    if (tell_all || Chunker::may_touch(access.view, subfiles.bytes(subfile), access.range())) {
      lanes.emplace_back(subfiles, subfile, access, access.range(), mode, buffer);
    }
  }
  return lanes;
}

// Sends one chunk to each server in turn while there is room, then sleeps until replies make more.
// After a failure it sends nothing new, but still collects what is in flight.
void drive(Lanes& lanes) {
  std::optional<Error> failure;
  const auto attempt = [&](Lane& lane, bool (Lane::*step)()) {
    try {
      return (lane.*step)();
    } catch (const Error& error) {
      if (!failure) failure = error;
      return true;
    }
  };
  std::vector<Channel*> channels;
  while (true) {
    for (bool sent = true; sent;) {
      sent = false;
      for (Lane& lane : lanes) sent |= !failure && attempt(lane, &Lane::send_chunk);
    }
    channels.clear();
    for (Lane& lane : lanes) {
      if (lane.waiting()) channels.push_back(&lane.link().channel());
    }
    if (channels.empty()) break;
    Link& first = std::ranges::find_if(lanes, &Lane::waiting)->link();
    if (!wait(channels, first.deadline())) throw failure.value_or(first.give_up_waiting());
    for (Lane& lane : lanes) {
      while (lane.waiting() && attempt(lane, &Lane::take_reply)) {
      }
    }
  }
  if (failure) throw Error(*failure);
}

}  // namespace

bool touches(const Subfiles& subfiles, size_t subfile, ViewState& view, Range access) {
  const FallsSet& bytes = subfiles.bytes(subfile);
  return Chunker::may_touch(view, bytes, access) &&
         Chunker(view, subfile, bytes, access).next({.bytes = 1});
}

void announce_absence(const Subfiles& subfiles, const Collective& collective, bool write) {
  subfiles.send_all([&](size_t i) {
    return AccessRequest{
        .subfile = subfiles.id(i), .write = write, .membership = membership(collective, i)};
  });
}

void write_subfiles(const Subfiles& subfiles, const Access& access) {
  Lanes lanes = open_lanes(subfiles, access, Mode::write, buffer_of(access));
  drive(lanes);
}

int64_t read_subfiles(const Subfiles& subfiles, const Access& access) {
  const auto buffer = buffer_of(access);
  Lanes lanes = open_lanes(subfiles, access, Mode::read, buffer);
  drive(lanes);
  std::vector<std::pair<size_t, int64_t>> short_lanes;
  for (const Lane& lane : lanes) {
    if (const auto from = lane.short_from()) short_lanes.emplace_back(lane.subfile(), *from);
  }
  if (short_lanes.empty()) return access.memory.size();

  // The end of a subfile is either a hole or the end of the file, and only all servers together
  // know which. What lies before the end of the file is read again, this time with zeros.
  lanes.clear();
  const Range range = access.range();
  const int64_t end = std::clamp(access.view.bytes().index_of(subfiles.file_state().size),
                                 range.lower, range.upper);
  for (const auto& [subfile, from] : short_lanes) {
    if (from < end)
      lanes.emplace_back(subfiles, subfile, access, Range{from, end}, Mode::padded_read, buffer);
  }
  drive(lanes);
  return end - range.lower;
}

}  // namespace clf
