// Draws what a rank reads or writes through a view, and models the memory on the other side.
#pragma once

#include <string>
#include <vector>

#include "tests/harness/seeded_random.hpp"
#include "tests/mpi_io/datatype/type.hpp"
#include "tests/mpi_io/programs/random_views.hpp"

namespace clf::test {

struct Access {
  int64_t position = 0;  // In etypes.
  Type memory;
  int count = 0;
  bool names_a_byte_twice = false;  // In memory, which only a write may do.
  bool by_file_pointer = false;
  bool from_bottom = false;  // The buffer is MPI_BOTTOM, and the type holds its address.
  uint64_t noise = 0;        // The seed of what its buffer holds at first.

  int64_t size() const { return memory.size() * count; }
  std::string text() const;
};

struct AccessRules {
  int64_t end = 0;  // No access goes past this file offset.
  bool may_name_a_byte_twice = false;
  bool plain = false;  // As in TypeRules.
};

// An access often starts where the one before it ended.
std::vector<Access> random_accesses(SeededRandom random, const AccessRules& rules, const View& view,
                                    int64_t how_many);

// The memory that an access spans and a margin on each side, filled with noise.
class Buffer {
 public:
  Buffer(const Access& access, uint64_t noise);

  // The address to give MPI.
  char* base() { return bytes_.data() - lower_; }
  const std::string& bytes() const { return bytes_; }
  std::string pack();
  void unpack(const std::string& packed);

 private:
  const Access* access_;
  int64_t lower_;
  std::string bytes_;
};

}  // namespace clf::test
