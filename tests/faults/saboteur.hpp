// Sets traps for faults, carries each out when its trap springs, and ends it after its time.
#pragma once

#include <functional>

#include "tests/faults/judge.hpp"
#include "tests/faults/site.hpp"

namespace clf::faults {

class Saboteur {
 public:
  Saboteur(Site& site, const Setup& setup, Diary& diary, uint64_t seed)
      : site_(site), setup_(setup), diary_(diary), dice_(seed) {}

  Damage& damage() { return damage_; }

  // Of two that wait for the same call, the earlier strikes first.
  void add(const Fault& fault);
  // Returns when it is to be called again at the latest.
  Clock::duration act();
  // Ends all faults, and takes the traps away.
  void relent();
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
  Diary& diary_;
  Dice dice_;
  Damage damage_;
  std::vector<Armed> faults_;
};

}  // namespace clf::faults
