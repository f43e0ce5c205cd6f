// A new service under faults, and the waits that every kind of run needs.
#pragma once

#include <algorithm>

#include "tests/faults/fault_injector.hpp"

namespace clf::faults {

// Far more than all timeouts of a call without Setup::long_timeout, and than any fault lasts.
inline constexpr std::chrono::seconds hang_after{60};

// A hang throws Violation.
class Testbed {
 public:
  Testbed(const Network& network, const Setup& setup, uint64_t seed);

  Site& site() { return site_; }
  FaultInjector& injector() { return injector_; }
  RunLog& log() { return log_; }
  // The calls, the faults and the daemons' logs.
  std::string history() const { return log_.text() + site_.logs(); }

  // Carries out faults and restarts daemons until done(). It asks again after `pause` at the
  // latest, and whenever one of `descriptors` is readable.
  template <typename Condition>
  void await(const std::string& what, Condition done,
             Clock::duration pause = std::chrono::seconds(1),
             const std::vector<int>& descriptors = {}) {
    const auto deadline = Clock::now() + hang_after;
    for (auto next = injector_.act(); !done(); next = injector_.act()) {
      if (Clock::now() > deadline) throw Violation("hang: no end of " + what);
      site_.poll(std::min(next, pause), descriptors);
    }
  }
  void await_daemons();
  // Ends all faults, and waits until no call that has failed can still take effect.
  void recover();

 private:
  RunLog log_;
  Site site_;
  FaultInjector injector_;
};

}  // namespace clf::faults
