// A new service under faults, and the waits that every kind of run needs.
#pragma once

#include <algorithm>

#include "tests/faults/saboteur.hpp"

namespace clf::faults {

// Far more than all timeouts of an impatient call, and than any fault lasts.
inline constexpr std::chrono::seconds hang_after{60};

// A hang throws Violation.
class Testbed {
 public:
  Testbed(const Network& network, const Setup& setup, uint64_t seed);

  Site& site() { return site_; }
  Saboteur& saboteur() { return saboteur_; }
  Diary& diary() { return diary_; }
  // The calls, the faults and the daemons' logs.
  std::string history() const { return diary_.text() + site_.logs(); }

  // Carries out faults and restarts daemons until done(). It asks again after `pause` at the
  // latest, and whenever one of `descriptors` is readable.
  template <typename Condition>
  void await(const std::string& what, Condition done,
             Clock::duration pause = std::chrono::seconds(1),
             const std::vector<int>& descriptors = {}) {
    const auto deadline = Clock::now() + hang_after;
    for (auto next = saboteur_.act(); !done(); next = saboteur_.act()) {
      if (Clock::now() > deadline) throw Violation("hang: no end of " + what);
      site_.poll(std::min(next, pause), descriptors);
    }
  }
  void await_daemons();
  // Ends all faults, and waits until no call that has failed can still take effect.
  void recover();

 private:
  Diary diary_;
  Site site_;
  Saboteur saboteur_;
};

}  // namespace clf::faults
