#include "rdma_transport/verbs/rdma_initiator.hpp"

#include <algorithm>

namespace clf {
namespace {

// An element's length has 32 bits.
constexpr int64_t max_request_size = int64_t{1} << 30;

}  // namespace

RdmaInitiator::RdmaInitiator(FrameQueue& frames, const PinnedBuffer& buffer, const RdmaPort& port,
                             const VerbsDaemonParams& remote)
    : frames_(frames),
      queues_(frames.queues()),
      buffer_(buffer),
      max_read_elements_(port.max_read_elements),
      max_message_(std::min({port.max_message, remote.max_message, max_request_size})),
      segment_size_(std::min(max_segment_size, max_message_)) {
  aim_at(remote.area);
}

void RdmaInitiator::aim_at(const RemoteArea& area) {
  remote_address_ = area.address;
  remote_key_ = decode_remote_key(area.key);
}

WorkList::Limits RdmaInitiator::limits(bool reading) const {
  const int elements = queues_.options().elements;
  return {reading ? std::min(elements, max_read_elements_) : elements, max_message_};
}

size_t RdmaInitiator::requests(const RdmaTransfer& transfer) const {
  return transfer.list ? transfer.list->requests.size()
                       : (transfer.memory.size() + segment_size_ - 1) / segment_size_;
}

ibv_send_wr RdmaInitiator::request(ibv_wr_opcode opcode, std::span<ibv_sge> elements,
                                   int64_t offset) const {
  ibv_send_wr result{
      .sg_list = elements.data(), .num_sge = static_cast<int>(elements.size()), .opcode = opcode};
  result.wr.rdma = {remote_address_ + offset, remote_key_};
  return result;
}

// A chain takes half of the queue, so that the device has work while the next is posted.
bool RdmaInitiator::post_list(RdmaTransfer& transfer, ibv_wr_opcode opcode) {
  if (!transfer.list) return false;
  WorkList& list = *transfer.list;
  const size_t longest = queues_.options().sends / 2;
  while (transfer.posted < list.requests.size() && queues_.room() > 0) {
    const size_t count =
        std::min({list.requests.size() - transfer.posted, queues_.room(), longest});
    chain_.clear();
    for (const WorkList::Request& next : std::span(list.requests).subspan(transfer.posted, count)) {
      chain_.push_back(request(opcode,
                               std::span(list.elements).subspan(next.first_element, next.elements),
                               transfer.staging_offset + next.index));
    }
    queues_.post(chain_);
    transfer.posted += count;
  }
  return transfer.posted == list.requests.size();
}

// The part of segment `index` that the transfer's request `number` uses.
std::span<std::byte> RdmaInitiator::segment(const RdmaTransfer& transfer, size_t number,
                                            size_t index) const {
  const int64_t rest = transfer.memory.size() - static_cast<int64_t>(number) * segment_size_;
  return buffer_.bytes().subspan(index * segment_size_, std::min(rest, segment_size_));
}

bool RdmaInitiator::segment_free(size_t index) const {
  return last_request_[index] <= queues_.completed();
}

void RdmaInitiator::post_segment(RdmaTransfer& transfer, size_t index, ibv_wr_opcode opcode) {
  const std::span<std::byte> packed = segment(transfer, transfer.posted, index);
  const int64_t first = static_cast<int64_t>(transfer.posted++) * segment_size_;
  if (opcode == IBV_WR_RDMA_WRITE) gather(transfer.memory, first, packed);
  ibv_sge element = buffer_.element(packed);
  ibv_send_wr one = request(opcode, {&element, 1}, transfer.staging_offset + first);
  queues_.post({&one, 1});
  last_request_[index] = queues_.posted();
}

bool RdmaInitiator::write(RdmaTransfer& transfer) {
  if (transfer.list) return post_list(transfer, IBV_WR_RDMA_WRITE);
  for (; transfer.posted < requests(transfer); ++segments_written_) {
    const size_t index = segments_written_ % segments;
    if (!segment_free(index) || queues_.room() == 0) return false;
    post_segment(transfer, index, IBV_WR_RDMA_WRITE);
  }
  return true;
}

void RdmaInitiator::read(RdmaTransfer& transfer, Deadline deadline) {
  try {
    if (!transfer.list) return read_packed(transfer, deadline);
    while (!post_list(transfer, IBV_WR_RDMA_READ)) await(deadline);
    for (const uint64_t last = queues_.posted(); queues_.completed() < last;) await(deadline);
  } catch (const std::exception&) {
    queues_.fail(current_error());
    throw;
  }
}

void RdmaInitiator::read_packed(RdmaTransfer& transfer, Deadline deadline) {
  const size_t total = requests(transfer);
  for (size_t unpacked = 0; unpacked < total;) {
    if (transfer.posted < std::min(total, unpacked + segments) &&
        segment_free(transfer.posted % segments) && queues_.room() > 0) {
      post_segment(transfer, transfer.posted % segments, IBV_WR_RDMA_READ);
    } else if (unpacked < transfer.posted && segment_free(unpacked % segments)) {
      scatter(transfer.memory, static_cast<int64_t>(unpacked) * segment_size_,
              segment(transfer, unpacked, unpacked % segments));
      ++unpacked;
    } else {
      await(deadline);
    }
  }
}

void RdmaInitiator::await(Deadline deadline) {
  if (!frames_.sleep(QueuePair::Wake::on_completions, deadline))
    throw Error(Code::timed_out, "timed out: an RDMA read does not complete");
}

}  // namespace clf
