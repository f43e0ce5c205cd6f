// Sets traps for faults, carries each out when its trap springs, and ends it after its time.
#pragma once

#include <functional>

#include "tests/faults/checker.hpp"
#include "tests/faults/site.hpp"

namespace clf::faults {

class FaultInjector {
 public:
  FaultInjector(Site& site, const Setup& setup, RunLog& log, uint64_t seed)
      : site_(site), setup_(setup), log_(log), random_(random_from(seed)) {}

  Damage& damage() { return damage_; }

  // Of two faults that wait for the same call, the one added earlier strikes first.
  void add(const Fault& fault);
  // Starts and ends the faults that are due. Returns the time within which to call it again.
  Clock::duration act();
  // Ends all faults, and takes the traps away.
  void end_all();
  void cut_all_power(int percent_kept);

 private:
  struct Armed : Fault {
    Trap* trap;
    std::optional<Clock::time_point> end;  // Set when it strikes.
    std::function<void()> undo;
    bool over = false;
  };

  void report(const Fault& fault);
  void strike(Armed& fault);
  void cut_power(int host, int percent_kept);
  void cut_links(Armed& fault);
  void end(Armed& fault);

  Site& site_;
  Setup setup_;
  RunLog& log_;
  SeededRandom random_;
  Damage damage_;
  std::vector<Armed> faults_;
};

}  // namespace clf::faults
