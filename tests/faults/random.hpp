// The random choices of the fault runs.
#pragma once

#include "tests/harness/seeded_random.hpp"

namespace clf::faults {

using test::SeededRandom;

// A change here gives every seed another run, and faults_test expects certain faults of its seeds.
inline SeededRandom random_from(uint64_t seed) {
  return SeededRandom(test::SplitMix64{seed * 0xd1342543de82ef95U});
}

}  // namespace clf::faults
