#include "storage_service/view_io/pipeline.hpp"

#include <algorithm>
#include <bit>

#include "falls_core/cut.hpp"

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

}  // namespace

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

Pipeline::~Pipeline() {
  if (link_) link_->release_staging();
}

bool Pipeline::open(int64_t& room) {
  while (!link_ && begun_ < parts_.size()) begin(parts_[begun_++]);
  if (!link_) return true;
  const int64_t wanted = slots_ * limits_.bytes;
  if (link_->channel().stages_at_client()) {
    if (wanted > room) return false;
    room -= taken_room_ = wanted;
  }
  take_staging();
  return true;
}

bool Pipeline::take_staging() {
  const std::optional<int64_t> size = link_->try_acquire_staging(slots_ * limits_.bytes);
  if (!size) return false;
  limits_.bytes = *size / slots_;
  opened_ = true;
  take_first_chunk();
  return true;
}

int64_t Pipeline::close_if_finished() {
  if (taken_room_ == 0 || upcoming_ || begun_ < parts_.size() || !in_flight_.empty() ||
      !to_repeat_.empty()) {
    return 0;
  }
  link_->release_staging();
  return std::exchange(taken_room_, 0);
}

bool Pipeline::send_chunk() {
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

bool Pipeline::waiting() const {
  return link_ && !link_->broken() && (!in_flight_.empty() || link_->awaits_staging());
}

bool Pipeline::take_reply() {
  if (link_->awaits_staging()) return take_staging();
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

void Pipeline::send(InFlight chunk) {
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

void Pipeline::note_end(size_t subfile, int64_t view_offset) {
  int64_t& end = ends_.try_emplace(subfile, view_offset).first->second;
  end = std::min(end, view_offset);
}

void Pipeline::begin(const Part& part) {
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
  limits_.alignment = request_.membership ? request_.membership->window_size : default_window_size;
  if (link_ || !(counted_on() || chunker.has_more())) return;
  link_ = subfiles_.link(part.subfile);
  choose_slots(chunker);
}

bool Pipeline::counted_on() const {
  return mode_ != Mode::padded_read && access_.collective != nullptr &&
         access_.collective->expected_everywhere > 1;
}

void Pipeline::take_first_chunk() {
  if (request_.membership) request_.membership->end = chunker_->subfile_end();
  upcoming_ = chunker_->next(limits_);
  if (!upcoming_ && counted_on()) upcoming_.emplace();
}

void Pipeline::choose_slots(const Chunker& chunker) {
  int64_t largest = max_in_flight / usual_slots;
  slots_ = usual_slots;
  const bool last_part = begun_ == parts_.size();
  // A cache manager passes a chunk on only when it has all of it.
  if (const auto& merge = request_.membership; merge && !request_.version) {
    const auto share = std::bit_floor<uint64_t>(chunks_of_all_ranks / std::max(merge->members, 1));
    largest = std::clamp(static_cast<int64_t>(share), least_slot_size, max_in_flight);
    const bool may_fit =
        merge->members != Membership::opportunistic && parts_.size() == 1 &&
        parts_[0].range.length() / static_cast<int64_t>(subfiles_.count()) <= largest;
    slots_ = may_fit && chunker.fits_one_chunk(largest) ? 1 : 2;
    largest = std::min(largest, max_in_flight / slots_);
  }
  const int64_t bytes = last_part ? chunker.most_bytes() : access_.memory.size();
  if (last_part && bytes <= largest) slots_ = 1;
  // A power of two, so that the areas of an access fill a segment without gaps.
  const auto all = std::bit_ceil<uint64_t>(std::max(bytes, least_slot_size));
  limits_.bytes = std::min(largest, static_cast<int64_t>(all));
}

}  // namespace clf
