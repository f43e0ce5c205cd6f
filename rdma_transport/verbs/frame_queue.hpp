// Frames on a queue pair, in fragments, with credit flow control.
//
// A frame is the header that it would have on a socket, the size of its trailer and whether it has
// a message (little-endian, 32 bits each), the message and the trailer. It starts a new fragment.
// A fragment takes one credit. Credits return in the immediate data of any send, or of an empty one
// once half of them are owed; so two spare receives are enough for the empty ones.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <optional>

#include "rdma_transport/stream.hpp"
#include "rdma_transport/verbs/pinned_buffer.hpp"
#include "rdma_transport/verbs/queue_pair.hpp"

namespace clf {

// For one thread at a time. The queue pair fails when the connection's socket closes.
class FrameQueue {
 public:
  static constexpr size_t fragment_size = size_t{8} << 10;
  static constexpr size_t window = 8;
  static constexpr size_t receive_slots = window + 2;
  static constexpr size_t buffer_size = (window + receive_slots) * fragment_size;
  static constexpr size_t max_trailer_size = size_t{4} << 10;

  struct Head {
    FrameHeader header{};
    uint32_t trailer_size = 0;
    uint32_t has_message = 0;
  };
  static Head make_head(const FrameHeader& header, size_t trailer_size);
  static Head make_trailer_head(size_t trailer_size);

  struct Incoming {
    std::optional<Frame> frame;  // Nothing if only a trailer was sent.
    Bytes trailer;
  };

  // `options.receives` is ignored.
  FrameQueue(ibv_pd& domain, QueuePair::Options options);
  // Waits up to a second for posted sends to complete.
  ~FrameQueue();

  QueuePair& queues() { return queues_; }
  // Call it before any of the following. The socket must outlive this object.
  void watch(const Socket& socket) { socket_ = &socket; }

  // Posts as much of a frame as credits allow, from byte `sent` on. True when all is posted.
  bool post(const Head& head, ByteSpan message, ByteSpan trailer, size_t& sent);
  // The next frame, if all of it has arrived. Throws once the queues have failed and none is left.
  std::optional<Incoming> take(const Admit& admit = {});
  bool has_fragments() const { return !fragments_.empty(); }

  // Takes completions and returns credits. False if nothing has happened.
  bool progress();
  // Fails the queues if the socket has ended.
  void check_socket();
  // Arms the completion channel. False if something has happened that a poll of it would miss.
  bool prepare_to_sleep(QueuePair::Wake wake);
  // Returns when something may have happened, with false at the deadline. Throws after a failure.
  bool sleep(QueuePair::Wake wake, Deadline deadline);

 private:
  std::span<std::byte> slot(size_t index) const;
  void post_send(ibv_sge* fragment);
  void return_credits();
  bool credits_due() const { return owed_ >= window / 2; }
  bool reassemble(ByteSpan fragment, const Admit& admit);

  OwnerProcess owner_;
  PinnedBuffer buffer_;  // The receive slots, then the send slots.
  QueuePair queues_;
  const Socket* socket_ = nullptr;

  size_t credits_ = window;
  size_t owed_ = 0;
  size_t fragments_sent_ = 0;
  std::array<uint64_t, window> last_request_{};  // The request that last used each send slot.

  std::vector<QueuePair::Received> arrivals_;
  std::deque<QueuePair::Received> fragments_;  // They keep their slots until they are taken.

  // The frame that is being reassembled.
  struct Partial {
    DecodedHeader header;
    bool has_message;
    size_t size;  // Of the message and the trailer.
    Bytes bytes;
  };
  std::optional<Partial> partial_;
};

}  // namespace clf
