// The frames that a client has yet to send. Payloads stay in the caller's memory until they leave.
#pragma once

#include <cstdint>
#include <deque>

#include "rdma_transport/stream.hpp"

namespace clf {

class OutputQueue {
 public:
  struct Item {
    FrameHeader header;
    Bytes message;
    Memory payload;  // Empty unless it travels on the socket.
  };

  bool empty() const { return items_.empty(); }
  void push(Item item) { items_.push_back(std::move(item)); }
  // Writes as much as the socket takes without waiting.
  void flush(const Socket& socket);

 private:
  bool write_front(const Socket& socket);
  ByteSpan packed_from(const Memory& payload, int64_t first);

  std::deque<Item> items_;
  size_t written_ = 0;  // The bytes of the front item that have been sent.

  // Holds the front payload's bytes from index packed_first_ to packed_last_.
  Bytes packed_;
  int64_t packed_first_ = 0;
  int64_t packed_last_ = 0;
};

}  // namespace clf
