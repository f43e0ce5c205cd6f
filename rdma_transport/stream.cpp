#include "rdma_transport/stream.hpp"

#include <endian.h>
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "rdma_transport/io_vector.hpp"

namespace clf {
namespace {

// Enough for a request with a page or two of data. Of a larger payload, this much is copied twice.
constexpr size_t read_ahead = size_t{10} << 10;

struct HeaderFields {
  uint32_t message_size;
  uint32_t kind;
  uint64_t offset;
  uint64_t size;
};

void check_message_size(uint64_t size) {
  if (size <= max_message_size) return;
  throw Error(Code::limit, fmt::format("a message of {} bytes is above the limit of {}", size,
                                       max_message_size));
}

// Drops the first `bytes` bytes of `parts`, and returns the parts that have any left.
std::span<iovec> skip_bytes(std::span<iovec> parts, size_t bytes) {
  for (; !parts.empty() && bytes >= parts.front().iov_len; parts = parts.subspan(1))
    bytes -= parts.front().iov_len;
  if (!parts.empty()) {
    iovec& first = parts.front();
    first = {static_cast<std::byte*>(first.iov_base) + bytes, first.iov_len - bytes};
  }
  return parts;
}

}  // namespace

void Extent::check_within(int64_t area, Code code) const {
  if (offset >= 0 && size >= 0 && size <= area - offset) return;
  throw Error(
      code,
      fmt::format("a payload of {} bytes at offset {} is outside the staging area of {} bytes",
                  size, offset, area));
}

FrameHeader encode_header(size_t message_size, Extent payload, FrameKind kind) {
  check_message_size(message_size);
  return std::bit_cast<FrameHeader>(HeaderFields{htole32(static_cast<uint32_t>(message_size)),
                                                 htole32(static_cast<uint32_t>(kind)),
                                                 htole64(payload.offset), htole64(payload.size)});
}

DecodedHeader decode_header(const FrameHeader& header) {
  const auto fields = std::bit_cast<HeaderFields>(header);
  const auto kind = static_cast<FrameKind>(le32toh(fields.kind));
  check_message_size(le32toh(fields.message_size));
  if (kind > FrameKind::staging) throw Error(Code::malformed, "a frame is of an unknown kind");
  return {
      le32toh(fields.message_size),
      {static_cast<int64_t>(le64toh(fields.offset)), static_cast<int64_t>(le64toh(fields.size))},
      kind};
}

void admit_if_large(const DecodedHeader& header, const Admit& admit) {
  if (header.message_size > small_message_size && admit)
    admit(static_cast<int64_t>(header.message_size));
}

void Stream::write_frame(const FrameHeader& header, ByteSpan message, ByteSpan payload,
                         const Await& await) {
  std::array parts{to_iovec(header), to_iovec(message), to_iovec(payload)};
  std::span<iovec> rest = parts;
  while (!(rest = skip_bytes(rest, socket_.write_some(rest))).empty()) await(POLLOUT);
}

std::optional<Frame> Stream::read_frame(const Admit& admit) {
  if (!in_frame_ && !read_header(admit)) return std::nullopt;
  Bytes& message = frame_.message;
  while (message_read_ < message_size_) {
    // The header's size is not trusted, so the buffer grows only as bytes arrive.
    if (message_read_ == message.size()) {
      const size_t size = std::min(message_size_, std::max(read_ahead, 4 * message_read_));
      message.reserve(size);
      message.resize(size);
    }
    const size_t read = read_into(std::span(message).subspan(message_read_));
    if (read == 0) return std::nullopt;
    message_read_ += read;
  }
  in_frame_ = false;
  return std::exchange(frame_, {});
}

bool Stream::has_buffered_frame() const {
  return end_ - begin_ >= (in_frame_ ? 1 : sizeof(FrameHeader));
}

void Stream::shrink() {
  if (begin_ != end_) return;
  buffer_ = Bytes();
  begin_ = end_ = 0;
}

void Stream::read_payload(std::span<std::byte> target, const Await& await) {
  while (!target.empty()) {
    const size_t read = read_into(target);
    if (read == 0) await(POLLIN);
    target = target.subspan(read);
  }
}

void Stream::skip_payload(int64_t size, const Await& await) {
  while (size > 0) {
    if (begin_ == end_ && !fill_buffer(read_ahead)) await(POLLIN);
    size -= std::ssize(take_buffered(size));
  }
}

int64_t Stream::read_payload_part(const Memory& target, int64_t first) {
  const auto rest = static_cast<size_t>(target.size() - first);
  if (begin_ == end_) {
    if (prefers_iovec(target)) {
      IoVector pieces;
      pieces.add(target, first);
      return static_cast<int64_t>(socket_.read_some(pieces.parts()));
    }
    if (!fill_buffer(std::clamp(rest, read_ahead, pack_buffer_size))) return 0;
  }
  const ByteSpan packed = take_buffered(rest);
  scatter(target, first, packed);
  return std::ssize(packed);
}

ByteSpan Stream::take_buffered(size_t most) {
  const ByteSpan bytes = ByteSpan(buffer_).subspan(begin_, std::min(most, end_ - begin_));
  begin_ += bytes.size();
  return bytes;
}

// Reads until the buffer holds at most `most` bytes. False if nothing has arrived.
bool Stream::fill_buffer(size_t most) {
  if (buffer_.size() < most) buffer_.resize(most);
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  const ByteSpan space = ByteSpan(buffer_).subspan(end_, most - end_);
  const size_t read = socket_.read_some({{to_iovec(space)}});
  end_ += read;
  return read > 0;
}

size_t Stream::read_into(std::span<std::byte> target) {
  if (begin_ == end_) return socket_.read_some({{to_iovec(target)}});
  const ByteSpan bytes = take_buffered(target.size());
  std::ranges::copy(bytes, target.begin());
  return bytes.size();
}

bool Stream::read_header(const Admit& admit) {
  while (!has_buffered_frame()) {
    if (!fill_buffer(read_ahead)) return false;
  }
  FrameHeader bytes;
  std::ranges::copy(take_buffered(bytes.size()), bytes.begin());
  const DecodedHeader header = decode_header(bytes);
  admit_if_large(header, admit);
  message_size_ = header.message_size;
  message_read_ = 0;
  frame_.payload = header.payload;
  frame_.kind = header.kind;
  in_frame_ = true;
  return true;
}

}  // namespace clf
