// 64-bit arithmetic that throws Code::overflow where it would wrap.
#pragma once

#include <cstdint>

#include "base/error.hpp"

namespace clf {

[[noreturn, gnu::cold]] inline void throw_overflow() {
  throw Error(Code::overflow, "an offset or size does not fit in 64 bits");
}

inline int64_t checked_add(int64_t a, int64_t b) {
  int64_t sum = 0;
  if (__builtin_add_overflow(a, b, &sum)) throw_overflow();
  return sum;
}

inline int64_t checked_sub(int64_t a, int64_t b) {
  int64_t difference = 0;
  if (__builtin_sub_overflow(a, b, &difference)) throw_overflow();
  return difference;
}

inline int64_t checked_mul(int64_t a, int64_t b) {
  int64_t product = 0;
  if (__builtin_mul_overflow(a, b, &product)) throw_overflow();
  return product;
}

}  // namespace clf
