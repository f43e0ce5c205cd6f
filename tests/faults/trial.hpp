// One run on a new service: clients work in steps while faults strike, and a checker follows.
#pragma once

#include "tests/faults/testbed.hpp"
#include "tests/faults/workload.hpp"

namespace clf::faults {

// A broken promise or a hang throws Violation.
class Trial : public Testbed {
 public:
  Trial(const Network& network, const Setup& setup, uint64_t seed)
      : Testbed(network, setup, seed), workload_(setup, seed), checker_(setup) {}

  Workload& workload() { return workload_; }

  // A call of each client at once, as the workload chooses.
  void step();
  // One call alone.
  Result step(int client, Call call);
  // Ends all faults, waits until the service has recovered, and looks at every name and byte.
  void audit();
  // A power cut of all hosts, an audit, and check_store().
  void finish(int percent_kept);

 private:
  void check(std::span<const Exchange> exchanges);
  void conclude(const std::vector<Exchange>& exchanges);
  Result ask_auditor(const Call& call);
  void inspect_directory(const std::string& directory, NameTree::Entries& entries,
                         std::vector<Result>& inspections);

  Workload workload_;
  Checker checker_;
};

}  // namespace clf::faults
