#include "rdma_transport/staged_channel.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf {

std::optional<int64_t> StagedChannel::try_acquire_staging(int64_t wanted) {
  if (wanted <= 0 || area_.size > 0)
    throw Error(Code::invalid_argument, "a channel has one staging area, of at least one byte");
  const std::optional<Extent> area = try_acquire_area(std::min(wanted, max_staging_size));
  if (!area) return std::nullopt;
  area_ = *area;
  return area_.size;
}

void StagedChannel::release_staging() {
  if (std::exchange(area_, {}).size > 0) release_area();
}

Extent StagedChannel::place(Extent in_area) const {
  if (in_area.size == 0) return {};
  in_area.check_within(area_.size, Code::invalid_argument);
  return {area_.offset + in_area.offset, in_area.size};
}

void StagedChannel::send(Bytes message, const Memory& payload, int64_t staging_offset) {
  send_frame({std::move(message), place({staging_offset, payload.size()})}, payload);
}

void StagedChannel::send_with_room(Bytes message, Extent room) {
  send_frame({std::move(message), place(room), FrameKind::room}, {});
}

std::optional<Bytes> StagedChannel::receive() {
  if (unfetched_.size > 0)
    throw Error(Code::malformed, "the last message had a payload that was not expected");
  std::optional<Frame> frame = receive_frame();
  if (!frame) return std::nullopt;
  if (frame->kind != FrameKind::payload)
    throw Error(Code::malformed, "the daemon sent a frame of a kind that was not expected");
  if (const Extent payload = frame->payload; payload.size != 0) {
    payload.check_within(area_.offset + area_.size, Code::malformed);
    Extent{payload.offset - area_.offset, payload.size}.check_within(area_.size, Code::malformed);
    unfetched_ = payload;
  }
  return std::move(frame->message);
}

void StagedChannel::fetch(const Memory& target, Deadline deadline) {
  if (target.size() != unfetched_.size) {
    throw Error(Code::malformed, fmt::format("the message has a payload of {} bytes, not {}",
                                             unfetched_.size, target.size()));
  }
  if (const Extent payload = std::exchange(unfetched_, {}); payload.size > 0)
    fetch_payload(target, payload.offset, deadline);
}

void StagedChannel::tell(Bytes message) {
  send_frame({std::move(message), {}, FrameKind::staging}, {});
}

std::optional<Bytes> StagedChannel::take_answer() {
  std::optional<Frame> answer = receive_frame();
  if (!answer) return std::nullopt;
  if (answer->kind != FrameKind::staging)
    throw Error(Code::malformed, "the daemon sent a message in place of a staging area");
  return std::move(answer->message);
}

}  // namespace clf
