#include "rdma_transport/verbs/mover.hpp"

#include <algorithm>

namespace clf {
namespace {

// An element's length has 32 bits.
constexpr int64_t max_request_size = int64_t{1} << 30;

}  // namespace

Mover::Mover(FrameQueue& frames, const PinnedBuffer& buffer, const RdmaPort& port,
             const VerbsOffer& offer)
    : frames_(frames),
      queues_(frames.queues()),
      buffer_(buffer),
      remote_address_(offer.address),
      remote_key_(offer.key),
      max_read_elements_(port.max_read_elements),
      max_message_(std::min({port.max_message, offer.max_message, max_request_size})),
      segment_size_(std::min(max_segment_size, max_message_)) {}

WorkList::Limits Mover::limits(bool reading) const {
  const int elements = queues_.shape().elements;
  return {reading ? std::min(elements, max_read_elements_) : elements, max_message_};
}

size_t Mover::requests(const Move& move) const {
  return move.list ? move.list->requests.size()
                   : (move.memory.size() + segment_size_ - 1) / segment_size_;
}

ibv_send_wr Mover::request(ibv_wr_opcode opcode, std::span<ibv_sge> elements,
                           int64_t offset) const {
  ibv_send_wr result{
      .sg_list = elements.data(), .num_sge = static_cast<int>(elements.size()), .opcode = opcode};
  result.wr.rdma = {remote_address_ + offset, remote_key_};
  return result;
}

// A chain takes half of the queue, so that the device has work while the next is posted.
bool Mover::post_list(Move& move, ibv_wr_opcode opcode) {
  if (!move.list) return false;
  WorkList& list = *move.list;
  const size_t longest = queues_.shape().sends / 2;
  while (move.posted < list.requests.size() && queues_.room() > 0) {
    const size_t count = std::min({list.requests.size() - move.posted, queues_.room(), longest});
    chain_.clear();
    for (const WorkList::Request& next : std::span(list.requests).subspan(move.posted, count)) {
      chain_.push_back(request(opcode,
                               std::span(list.elements).subspan(next.first_element, next.elements),
                               move.staging_offset + next.index));
    }
    queues_.post(chain_);
    move.posted += count;
  }
  return move.posted == list.requests.size();
}

// The part of segment `index` that the move's request `number` uses.
std::span<std::byte> Mover::segment(const Move& move, size_t number, size_t index) const {
  const int64_t rest = move.memory.size() - static_cast<int64_t>(number) * segment_size_;
  return buffer_.bytes().subspan(index * segment_size_, std::min(rest, segment_size_));
}

bool Mover::segment_free(size_t index) const {
  return last_request_[index] <= queues_.completed();
}

void Mover::post_segment(Move& move, size_t index, ibv_wr_opcode opcode) {
  const std::span<std::byte> packed = segment(move, move.posted, index);
  const int64_t first = static_cast<int64_t>(move.posted++) * segment_size_;
  if (opcode == IBV_WR_RDMA_WRITE) gather(move.memory, first, packed);
  ibv_sge element = buffer_.element(packed);
  ibv_send_wr one = request(opcode, {&element, 1}, move.staging_offset + first);
  queues_.post({&one, 1});
  last_request_[index] = queues_.posted();
}

bool Mover::write(Move& move) {
  if (move.list) return post_list(move, IBV_WR_RDMA_WRITE);
  for (; move.posted < requests(move); ++segments_written_) {
    const size_t index = segments_written_ % segments;
    if (!segment_free(index) || queues_.room() == 0) return false;
    post_segment(move, index, IBV_WR_RDMA_WRITE);
  }
  return true;
}

void Mover::read(Move& move, Deadline deadline) {
  try {
    if (!move.list) return read_packed(move, deadline);
    while (!post_list(move, IBV_WR_RDMA_READ)) await(deadline);
    for (const uint64_t last = queues_.posted(); queues_.completed() < last;) await(deadline);
  } catch (const std::exception&) {
    queues_.fail(current_error());
    throw;
  }
}

void Mover::read_packed(Move& move, Deadline deadline) {
  const size_t total = requests(move);
  for (size_t unpacked = 0; unpacked < total;) {
    if (move.posted < std::min(total, unpacked + segments) &&
        segment_free(move.posted % segments) && queues_.room() > 0) {
      post_segment(move, move.posted % segments, IBV_WR_RDMA_READ);
    } else if (unpacked < move.posted && segment_free(unpacked % segments)) {
      scatter(move.memory, static_cast<int64_t>(unpacked) * segment_size_,
              segment(move, unpacked, unpacked % segments));
      ++unpacked;
    } else {
      await(deadline);
    }
  }
}

void Mover::await(Deadline deadline) {
  if (!frames_.sleep(QueuePair::Wake::on_completions, deadline))
    throw Error(Code::timed_out, "timed out: an RDMA read does not complete");
}

}  // namespace clf
