// A file's expected contents: each byte follows from its offset and a seed, without any datatype.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "mpi_bench/patterns.hpp"

namespace clf::bench {

// Fills a buffer with the byte that stands for "no data".
void blank(std::span<std::byte> buffer);

// The checks throw at the first wrong byte, and name it.
class Content {
 public:
  explicit Content(uint64_t seed);

  void fill(int64_t file_offset, std::span<std::byte> bytes) const;
  // Puts the workload's pieces into its buffer, and blanks what lies between them.
  void fill_buffer(const Workload& workload, std::span<std::byte> buffer) const;
  // Checks that a buffer is as fill_buffer would leave it, and blanks it.
  void check_buffer(const Workload& workload, std::span<std::byte> buffer) const;
  // Checks bytes that come from `file_offset` onwards.
  void check(int64_t file_offset, std::span<const std::byte> bytes) const;
  // Skips the holes: MPI does not define their bytes, and ROMIO's sieving leaves garbage there.
  void check(int64_t file_offset, std::span<const std::byte> bytes, Workload::Holes holes) const;

 private:
  uint64_t first_word_;
};

}  // namespace clf::bench
