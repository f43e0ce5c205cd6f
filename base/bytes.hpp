// Numbers and strings as bytes, the same on every host. Numbers are LEB128; signed ones are
// zigzag-coded first. A string is its length and its bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

using Bytes = std::vector<std::byte>;
using ByteSpan = std::span<const std::byte>;

class ByteWriter {
 public:
  void put_unsigned(uint64_t value) {
    for (; value >= 0x80; value >>= 7) bytes_.push_back(static_cast<std::byte>(value | 0x80));
    bytes_.push_back(static_cast<std::byte>(value));
  }
  void put_signed(int64_t value) {
    put_unsigned((static_cast<uint64_t>(value) << 1) ^ static_cast<uint64_t>(value >> 63));
  }
  void put_bytes(ByteSpan bytes);
  void put_string(std::string_view text) { put_bytes(std::as_bytes(std::span(text))); }

  Bytes take() { return std::move(bytes_); }

 private:
  Bytes bytes_;
};

// Accounts for a decoder's memory: charge() comes before an allocation, and throws to prevent it.
class MemoryMeter {
 public:
  virtual ~MemoryMeter() = default;
  virtual void charge(int64_t bytes) = 0;
};

// Trusts nothing: input that ends early or holds an oversized number throws Code::malformed.
class ByteReader {
 public:
  // What is decoded from it may take `allowance` bytes of memory.
  explicit ByteReader(ByteSpan bytes, int64_t allowance = INT64_MAX, MemoryMeter* meter = nullptr)
      : rest_(bytes), allowance_(allowance), meter_(meter) {}

  uint64_t get_unsigned() {
    if (rest_.empty() || rest_[0] >= std::byte{0x80}) return get_long_unsigned();
    const auto value = static_cast<uint64_t>(rest_[0]);
    rest_ = rest_.subspan(1);
    return value;
  }
  int64_t get_signed() {
    const uint64_t value = get_unsigned();
    return static_cast<int64_t>((value >> 1) ^ (0 - (value & 1)));
  }
  // The number of items in a list whose items take at least one byte each.
  size_t get_count();
  ByteSpan get_bytes();
  std::string get_string();

  // A decoder calls this before it allocates, since a few bytes can stand for many. Throws
  // Code::limit past the allowance.
  void charge(size_t bytes);
  int64_t charged() const { return charged_; }

  size_t remaining() const { return rest_.size(); }
  void expect_end() const;

 private:
  uint64_t get_long_unsigned();

  ByteSpan rest_;
  int64_t allowance_;
  MemoryMeter* meter_;
  int64_t charged_ = 0;
};

}  // namespace clf
