// One seeded run: a new service, a row of *episodes* in which clients work while faults strike,
// an audit of all names and bytes after each, and at the end a power cut of all hosts.
#pragma once

#include <map>
#include <string>

#include "tests/faults/network.hpp"

namespace clf::faults {

struct RunOutcome {
  std::string violation;  // Empty if all promises were kept.
  std::string history;    // The calls, the faults and the daemons' logs.
  std::map<std::string, int> counts;
};

// The syncs of files do nothing in daemons of the role `without_fsync`, once they are set up.
RunOutcome run_seed(const Network& network, uint64_t seed, const std::string& without_fsync);

}  // namespace clf::faults
