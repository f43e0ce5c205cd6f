// Random numbers that any rank can compute from a position alone, the same on every host.
#pragma once

#include <cstdint>

namespace clf::bench {

// The value at `position` of the SplitMix64 sequence. No two positions have the same.
constexpr uint64_t hash(uint64_t position) {
  uint64_t bits = (position + 1) * 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

}  // namespace clf::bench
