#include "rdma_transport/output_queue.hpp"

#include <algorithm>

#include "rdma_transport/io_vector.hpp"

namespace clf {

void OutputQueue::flush(const Socket& socket) {
  while (!items_.empty() && write_front(socket)) {
  }
}

// Writes more of the first frame, in one system call. False if the socket is full.
bool OutputQueue::write_front(const Socket& socket) {
  const Item& item = items_.front();
  IoVector pieces;
  size_t skip = written_;
  for (const ByteSpan part : {ByteSpan(item.header), ByteSpan(item.message)}) {
    const size_t done = std::min(skip, part.size());
    pieces.add(part.subspan(done));
    skip -= done;
  }
  const auto first = static_cast<int64_t>(skip);
  if (prefers_iovec(item.payload)) {
    pieces.add(item.payload, first);
  } else {
    pieces.add(packed_from(item.payload, first));
  }

  const size_t written = socket.write_some(pieces.parts());
  written_ += written;
  if (written_ == item.header.size() + item.message.size() + item.payload.size()) {
    items_.pop_front();
    written_ = 0;
    packed_first_ = packed_last_ = 0;
  }
  return written == pieces.bytes();
}

ByteSpan OutputQueue::packed_from(const Memory& payload, int64_t first) {
  if (first == packed_last_) {
    const size_t size = std::min(pack_buffer_size, static_cast<size_t>(payload.size() - first));
    if (packed_.size() < size) packed_.resize(size);
    gather(payload, first, std::span(packed_).first(size));
    packed_first_ = first;
    packed_last_ = first + static_cast<int64_t>(size);
  }
  return ByteSpan(packed_).subspan(first - packed_first_, packed_last_ - first);
}

}  // namespace clf
