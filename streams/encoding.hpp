// The numbers of the side file: little-endian words and LEB128 varints.
#pragma once

#include "base/bytes.hpp"
#include "streams/error.hpp"

namespace clf::streams {

inline constexpr size_t max_varint_size = 10;

// Returns the end of what it wrote.
inline std::byte* put_varint(std::byte* out, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *out++ = static_cast<std::byte>(value | 0x80);
  *out++ = static_cast<std::byte>(value);
  return out;
}

inline uint64_t zigzag(int64_t value) {
  return (static_cast<uint64_t>(value) << 1) ^ static_cast<uint64_t>(value >> 63);
}

class Encoder {
 public:
  void word(uint64_t value, int size) {
    for (int i = 0; i < size; ++i) bytes_.push_back(static_cast<std::byte>(value >> (8 * i)));
  }
  void varint(uint64_t value) {
    std::byte text[max_varint_size];
    append({text, put_varint(text, value)});
  }
  void append(ByteSpan bytes) { bytes_.insert(bytes_.end(), bytes.begin(), bytes.end()); }

  Bytes& bytes() { return bytes_; }

 private:
  Bytes bytes_;
};

[[noreturn, gnu::noinline]] inline void refuse_side_file(const char* fault) {
  fail(Code::damaged, "the side file is damaged: {}", fault);
}

inline void require(bool holds, const char* fault) {
  if (!holds) refuse_side_file(fault);
}

class Decoder {
 public:
  explicit Decoder(ByteSpan bytes) : rest_(bytes) {}

  size_t left() const { return rest_.size(); }

  ByteSpan take(uint64_t size) {
    require(size <= rest_.size(), "it ends too early");
    const ByteSpan taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }
  uint64_t word(int size) {
    const ByteSpan bytes = take(size);
    uint64_t value = 0;
    for (int i = 0; i < size; ++i) value |= static_cast<uint64_t>(bytes[i]) << (8 * i);
    return value;
  }
  uint64_t varint() {
    const auto first = static_cast<uint64_t>(take(1)[0]);
    return first < 0x80 ? first : rest_of_varint(first & 0x7f);
  }
  // The sum of `base` and a zigzag varint, modulo 2^64.
  uint64_t step_from(int64_t base) {
    const uint64_t value = varint();
    return static_cast<uint64_t>(base) + ((value >> 1) ^ (0 - (value & 1)));
  }

 private:
  uint64_t rest_of_varint(uint64_t value) {
    for (int shift = 7;; shift += 7) {
      const auto byte = static_cast<uint64_t>(take(1)[0]);
      require(shift < 63 || byte <= 1, "a number is too long");
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  }

  ByteSpan rest_;
};

// `value` if it lies from `least` to `most`, neither of which may be negative.
inline int64_t bounded(uint64_t value, int64_t least, int64_t most, const char* fault) {
  require(value >= static_cast<uint64_t>(least) && value <= static_cast<uint64_t>(most), fault);
  return static_cast<int64_t>(value);
}

}  // namespace clf::streams
