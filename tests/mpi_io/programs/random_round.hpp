// One round of the random test: a new file, opened a few times for writes, reads and resizes.
#pragma once

#include <string>

#include "tests/mpi_io/programs/checked_file.hpp"
#include "tests/mpi_io/programs/random_hints.hpp"

namespace clf::test {

struct RoundRules {
  HintRules hints;
  int64_t largest = 0;  // About the size that a file reaches at most.
  // The file is not on clf, so the round keeps to what stock ROMIO gets right.
  bool stock = false;
};

// Collective over MPI_COMM_WORLD. The seed, the rules and the number of ranks decide all that
// happens. Returns what the file must hold. Throws on a rank that sees anything else, and `log`
// then has that rank's calls.
std::string play_round(uint64_t seed, const RoundRules& rules, const std::string& name, Log& log);

}  // namespace clf::test
