// Frames on an authenticated socket.
//
// A frame is a header of three little-endian 64-bit numbers (the message's size, and the offset and
// size of its payload in the staging area), the message, and, on TCP only, the payload.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>

#include "base/error.hpp"
#include "rdma_transport/socket.hpp"

namespace clf {

// A range of the staging area.
struct Extent {
  int64_t offset = 0;
  int64_t size = 0;

  // Throws `code` unless the range lies in an area of that many bytes.
  void check_within(int64_t area, Code code) const;
};

struct Frame {
  Bytes message;
  Extent payload;
};

using FrameHeader = std::array<std::byte, 24>;

// Throws Code::limit for a message above max_message_size.
FrameHeader encode_header(size_t message_size, Extent payload);

struct DecodedHeader {
  size_t message_size = 0;
  Extent payload;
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

  // Sends a whole frame. Throws Code::timed_out after `timeout` without progress.
  void write_frame(ByteSpan message, Extent payload, ByteSpan payload_bytes,
                   std::chrono::milliseconds timeout);

  // The next frame without its payload, or nothing if it has not all arrived yet.
  std::optional<Frame> read_frame(Blocking blocking, const Admit& admit = {});
  // Whether read_frame() can make progress without the socket.
  bool has_buffered_frame() const;

  // These read the payload that follows a frame. The first sleeps until it has all of it. The
  // second fills `target` from index `first` on with what has arrived, and returns how much.
  void read_payload(std::span<std::byte> target);
  int64_t read_payload_part(const Memory& target, int64_t first);

 private:
  ByteSpan take_buffered(size_t most);
  bool fill_buffer(size_t most, Blocking blocking);
  size_t read_into(std::span<std::byte> target, Blocking blocking);
  bool read_header(Blocking blocking, const Admit& admit);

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
