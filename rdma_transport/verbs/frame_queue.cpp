#include "rdma_transport/verbs/frame_queue.hpp"

#include <endian.h>

#include <algorithm>
#include <cstring>

namespace clf {
namespace {

constexpr std::chrono::milliseconds linger{1000};

QueuePair::Options with_receives(QueuePair::Options options) {
  options.receives = FrameQueue::receive_slots;
  return options;
}

// Copies from byte `first` of the parts on, and returns how much.
size_t copy_parts(std::span<const ByteSpan> parts, size_t first, std::span<std::byte> target) {
  size_t copied = 0;
  for (ByteSpan part : parts) {
    const size_t skipped = std::min(first, part.size());
    first -= skipped;
    part = part.subspan(skipped, std::min(part.size() - skipped, target.size() - copied));
    std::ranges::copy(part, target.subspan(copied).begin());
    copied += part.size();
  }
  return copied;
}

}  // namespace

FrameQueue::Head FrameQueue::make_head(const FrameHeader& header, size_t trailer_size) {
  return {header, htole32(static_cast<uint32_t>(trailer_size)), htole32(1)};
}

FrameQueue::Head FrameQueue::make_trailer_head(size_t trailer_size) {
  return {.trailer_size = htole32(static_cast<uint32_t>(trailer_size))};
}

FrameQueue::FrameQueue(ibv_pd& domain, QueuePair::Options options)
    : buffer_(domain, buffer_size, PinnedBuffer::Use::messages),
      queues_(domain, with_receives(options)) {
  for (size_t index = 0; index < receive_slots; ++index)
    queues_.post_receive(index, buffer_.element(slot(index)));
  queues_.throw_if_failed();
}

FrameQueue::~FrameQueue() {
  if (!owner_.is_this_process()) return;
  const Deadline deadline = deadline_after(linger);
  try {
    while (queues_.completed() < queues_.posted() &&
           sleep(QueuePair::Wake::on_completions, deadline)) {
    }
  } catch (const std::exception&) {
    // The connection has failed, so the sends have no receiver.
  }
}

std::span<std::byte> FrameQueue::slot(size_t index) const {
  return buffer_.bytes().subspan(index * fragment_size, fragment_size);
}

bool FrameQueue::post(const Head& head, ByteSpan message, ByteSpan trailer, size_t& sent) {
  const std::array parts{ByteSpan(std::as_bytes(std::span(&head, 1))), message, trailer};
  while (sent < sizeof head + message.size() + trailer.size()) {
    const size_t index = fragments_sent_ % window;
    if (credits_ == 0 || queues_.room() == 0 || last_request_[index] > queues_.completed())
      return false;
    const std::span<std::byte> space = slot(receive_slots + index);
    ibv_sge fragment = buffer_.element(space.first(copy_parts(parts, sent, space)));
    post_send(&fragment);
    last_request_[index] = queues_.posted();
    sent += fragment.length;
    ++fragments_sent_;
    --credits_;
  }
  return true;
}

// An empty send is not solicited, so it wakes only a receiver that waits for credits.
void FrameQueue::post_send(ibv_sge* fragment) {
  ibv_send_wr request{.sg_list = fragment,
                      .num_sge = fragment != nullptr ? 1 : 0,
                      .opcode = IBV_WR_SEND_WITH_IMM,
                      .send_flags = fragment != nullptr ? unsigned{IBV_SEND_SOLICITED} : 0};
  request.imm_data = htobe32(static_cast<uint32_t>(std::exchange(owed_, 0)));
  queues_.post({&request, 1});
}

void FrameQueue::return_credits() {
  if (credits_due() && queues_.room() > 0) post_send(nullptr);
}

bool FrameQueue::progress() {
  arrivals_.clear();
  const bool any = queues_.poll(arrivals_);
  for (const QueuePair::Received& arrival : arrivals_) {
    credits_ += arrival.immediate;
    if (credits_ > window) queues_.fail({Code::malformed, "more credits came back than were used"});
    if (arrival.size > 0) {
      fragments_.push_back(arrival);
    } else {
      queues_.post_receive(arrival.slot, buffer_.element(slot(arrival.slot)));
    }
  }
  return_credits();
  return any;
}

// True if the fragment ends its frame.
bool FrameQueue::reassemble(ByteSpan fragment, const Admit& admit) {
  if (!partial_) {
    Head head;
    if (fragment.size() < sizeof head) throw Error(Code::malformed, "a frame has no header");
    std::memcpy(&head, fragment.data(), sizeof head);
    fragment = fragment.subspan(sizeof head);
    const DecodedHeader header = decode_header(head.header);
    const size_t trailer_size = le32toh(head.trailer_size);
    if (trailer_size > max_trailer_size) throw Error(Code::malformed, "a trailer is too long");
    admit_if_large(header, admit);
    partial_ = {header, head.has_message != 0, header.message_size + trailer_size};
  }
  // The header's size is not trusted, so the buffer grows only as bytes arrive.
  Bytes& bytes = partial_->bytes;
  if (fragment.size() > partial_->size - bytes.size())
    throw Error(Code::malformed, "a frame is longer than its header says");
  bytes.insert(bytes.end(), fragment.begin(), fragment.end());
  return bytes.size() == partial_->size;
}

std::optional<FrameQueue::Incoming> FrameQueue::take(const Admit& admit) {
  while (has_fragments()) {
    const QueuePair::Received arrival = fragments_.front();
    const bool whole = reassemble(slot(arrival.slot).first(arrival.size), admit);
    fragments_.pop_front();
    queues_.post_receive(arrival.slot, buffer_.element(slot(arrival.slot)));
    ++owed_;
    return_credits();
    if (!whole || !partial_) continue;

    Partial done = std::move(*partial_);
    partial_.reset();
    const ByteSpan trailer = ByteSpan(done.bytes).subspan(done.header.message_size);
    Incoming incoming{.trailer = {trailer.begin(), trailer.end()}};
    done.bytes.resize(done.header.message_size);
    if (done.has_message)
      incoming.frame = {std::move(done.bytes), done.header.payload, done.header.kind};
    return incoming;
  }
  queues_.throw_if_failed();
  return std::nullopt;
}

void FrameQueue::check_socket() {
  try {
    std::byte stray{};
    if (socket_->read_some({{to_iovec({&stray, 1})}}) > 0)
      throw Error(Code::malformed, "bytes came on the socket of an RDMA connection");
  } catch (const Error& error) {
    progress();  // What was sent before the socket closed is still delivered.
    queues_.fail(error);
  }
}

bool FrameQueue::prepare_to_sleep(QueuePair::Wake wake) {
  queues_.arm(credits_due() ? QueuePair::Wake::on_completions : wake);
  return !progress() && !queues_.failed();
}

bool FrameQueue::sleep(QueuePair::Wake wake, Deadline deadline) {
  queues_.throw_if_failed();
  if (progress() || !prepare_to_sleep(wake)) return true;
  std::array<pollfd, 2> sources{{{socket_->descriptor(), POLLIN}, {queues_.descriptor(), POLLIN}}};
  if (!poll_until(sources, deadline)) return false;
  if (sources[0].revents != 0) check_socket();
  progress();
  return true;
}

}  // namespace clf
