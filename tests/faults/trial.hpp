// A new service on trial: clients work in steps while faults strike, and a judge follows it all.
#pragma once

#include "tests/faults/saboteur.hpp"
#include "tests/faults/workload.hpp"

namespace clf::faults {

// A broken promise or a hang throws Violation.
class Trial {
 public:
  Trial(const Network& network, const Setup& setup, uint64_t seed);

  Site& site() { return site_; }
  Saboteur& saboteur() { return saboteur_; }
  Workload& workload() { return workload_; }
  const Diary& diary() const { return diary_; }
  // The calls, the faults and the daemons' logs.
  std::string history() const { return diary_.text() + site_.logs(); }

  void await_daemons();
  // A call of each client at once, as the workload chooses.
  void step();
  // One call alone.
  Result step(int client, Call call);
  // Ends all faults, waits until the service has recovered, and looks at every name and byte.
  void audit();
  // A power cut of all hosts, an audit, and check_store().
  void finish(int percent_kept);

 private:
  template <typename Condition>
  void await(const std::string& what, Condition done, Clock::duration pause);
  void judge(std::span<const Exchange> exchanges);
  void conclude(const std::vector<Exchange>& exchanges);
  Result ask_auditor(const Call& call);

  Diary diary_;
  Site site_;
  Workload workload_;
  Saboteur saboteur_;
  Judge judge_;
};

}  // namespace clf::faults
