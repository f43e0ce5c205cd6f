// Chooses faults, sets each off at a counted system call of some daemon, and ends it after a while.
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

  // Sets a few traps.
  void plan();
  // Acts on those that have sprung, and ends the faults whose time is up. Returns when to be called
  // again at the latest.
  Clock::duration act();
  // Ends all faults, and takes the traps away.
  void relent();
  void cut_all_power();

 private:
  enum class Kind {
    kill,
    stop,
    stall,
    kill_client,
    stop_client,
    power_cut,
    power_cut_of_all,
    cut_link,
    short_call,
    failed_call,
    full_disk,
    failed_sync,
  };
  struct Fault {
    Kind kind;
    int host;  // Whose trap it is.
    int victim;
    Trap* trap;
    Clock::duration duration;
    uint64_t seed;
    std::optional<Clock::time_point> end;
    std::function<void()> undo;
    bool over = false;
  };

  Fault choose();
  void arm(const Fault& fault);
  void strike(Fault& fault);
  void kill(int host, const Fault& fault);
  void cut_power(int host, Dice& dice);
  void cut_links(Fault& fault, int host, int peer, Dice& dice);
  void end(Fault& fault);

  Site& site_;
  Setup setup_;
  Diary& diary_;
  Dice dice_;
  Damage damage_;
  std::deque<Fault> faults_;
};

}  // namespace clf::faults
