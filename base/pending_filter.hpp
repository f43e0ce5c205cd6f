// Tells a host's processes, without a system call, which path calls may concern a buffered file or
// a queued rename or deletion. It is a Bloom filter in shared memory: a hit only means that the
// metadata manager must be asked. The host's I/O servers write it, before the call that makes a
// name pending returns. It needs the C library alone.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <cstdio>
#include <string_view>

#include "base/calls_in_flight.hpp"

namespace clf {

struct PendingFilter {
  enum class State : uint32_t {
    idle,     // Nothing is pending.
    pending,  // The bits apply.
    retired,  // The file has been removed; another may have its name by now.
  };
  using Bit = CallsInFlight::NameHash;
  static constexpr size_t word_bits = 64;

  // FNV-1a.
  static constexpr uint64_t hash(std::string_view text) {
    uint64_t value = 0xcbf29ce484222325;
    for (const char byte : text) value = (value ^ static_cast<uint8_t>(byte)) * 0x100000001b3;
    return value;
  }
  static constexpr Bit fold(uint64_t value) {
    return static_cast<Bit>(value * 0x9e3779b97f4a7c15 >> 48);
  }

  // For the last name of a pending path.
  static constexpr Bit name_bit(std::string_view name) { return fold(hash(name)); }
  // Set while any rename or deletion is queued. No last name has a slash.
  static constexpr Bit change_bit() { return name_bit("/"); }
  // For the directory that a pending path lies in.
  static constexpr Bit directory_bit(uint64_t inode) { return fold(inode); }

  // The file of the service whose clf.conf is in `directory`, which must be free of links.
  static std::array<char, 48> path_for(std::string_view directory) {
    std::array<char, 48> path{};
    std::snprintf(path.data(), path.size(), "/dev/shm/clf-pending-%016lx", hash(directory));
    return path;
  }

  bool has(Bit bit) const { return (bits[bit / word_bits] >> bit % word_bits & 1) != 0; }
  // Whether a buffered file may lie on the file system with that device number on this host.
  bool has_device(uint64_t device) const {
    const size_t bit = fold(device) % (devices.size() * word_bits);
    return (devices[bit / word_bits] >> bit % word_bits & 1) != 0;
  }
  void add_device(uint64_t device) {
    const size_t bit = fold(device) % (devices.size() * word_bits);
    devices[bit / word_bits] |= uint64_t{1} << bit % word_bits;
  }

  std::atomic<State> state;
  // Grows after the bits of a newly pending name are set, and before its placeholder is made.
  std::atomic<uint64_t> claims;
  std::array<std::atomic<uint64_t>, 64> devices;
  std::array<std::atomic<uint64_t>, (size_t{UINT16_MAX} + 1) / word_bits> bits;
  CallsInFlight calls;  // By name_bit(). The only part that programs write.
};

}  // namespace clf
