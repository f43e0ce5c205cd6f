// What the fuzzer can be aimed at. A target crashes the program when it finds a fault.
#pragma once

#include <string_view>
#include <vector>

#include "base/bytes.hpp"

namespace clf::fuzz {

struct Target {
  std::string_view name;
  void (*run)(ByteSpan input);
  // Valid inputs to start from.
  std::vector<Bytes> (*seeds)();
};

extern const Target falls_target;
extern const Target layout_target;
extern const Target messages_target;
extern const Target requests_target;
extern const Target side_file_target;

// Aborts unless the promise is kept.
void expect(bool kept, const char* promise);

inline Bytes bytes_of(std::string_view text) {
  const ByteSpan bytes = std::as_bytes(std::span(text));
  return {bytes.begin(), bytes.end()};
}

inline std::string_view text_of(ByteSpan bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

}  // namespace clf::fuzz
