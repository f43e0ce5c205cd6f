// Frames on an authenticated socket.
//
// A frame is a header, the message and, on TCP only, the payload. The header has four little-endian
// numbers: the message's size and the FrameKind in 32 bits each, and the offset and size of an
// extent of the staging area in 64 bits each.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>

#include "base/error.hpp"
#include "rdma_transport/socket.hpp"

namespace clf {

enum class FrameKind : uint32_t {
  payload,  // The extent, which may be empty, holds the message's payload.
  room,     // The extent is for the payload of the reply.
  staging,  // The message is between the two ends of the back end, about the staging area.
};

struct Frame {
  Bytes message;
  Extent payload;
  FrameKind kind = FrameKind::payload;
};

using FrameHeader = std::array<std::byte, 24>;

// Throws Code::limit for a message above max_message_size.
FrameHeader encode_header(size_t message_size, Extent payload, FrameKind kind = FrameKind::payload);

struct DecodedHeader {
  size_t message_size = 0;
  Extent payload;
  FrameKind kind = FrameKind::payload;
};
// Throws as encode_header() does. The payload is not checked.
DecodedHeader decode_header(const FrameHeader& header);

// Admission control: gets the size of a message above small_message_size before that is read, and
// may wait or throw.
using Admit = std::function<void(int64_t size)>;
void admit_if_large(const DecodedHeader& header, const Admit& admit);

// Reads and writes frames on a socket. It reads ahead, so that a small frame and its payload take
// one system call.
class Stream {
 public:
  explicit Stream(Socket socket) : socket_(std::move(socket)) {}

  const Socket& socket() const { return socket_; }

  // Gets the events that a transfer has to wait for, and waits or throws.
  using Await = std::function<void(short events)>;

  void write_frame(const FrameHeader& header, ByteSpan message, ByteSpan payload,
                   const Await& await);

  // The next frame without its payload, or nothing if it has not all arrived yet.
  std::optional<Frame> read_frame(const Admit& admit = {});
  // Whether read_frame() can make progress without the socket.
  bool has_buffered_frame() const;
  // Frees the buffer for reading ahead, unless it holds something.
  void shrink();

  // These read the payload that follows a frame. The first two wait until they have all of it. The
  // third fills `target` from index `first` on with what has arrived, and returns how much.
  void read_payload(std::span<std::byte> target, const Await& await);
  void skip_payload(int64_t size, const Await& await);
  int64_t read_payload_part(const Memory& target, int64_t first);

 private:
  ByteSpan take_buffered(size_t most);
  bool fill_buffer(size_t most);
  size_t read_into(std::span<std::byte> target);
  bool read_header(const Admit& admit);

  Socket socket_;

  Bytes buffer_;
  size_t begin_ = 0;  // The buffer's unread bytes.
  size_t end_ = 0;

  // The frame being read, once its header is known.
  bool in_frame_ = false;
  Frame frame_;
  size_t message_size_ = 0;
  size_t message_read_ = 0;
};

}  // namespace clf
