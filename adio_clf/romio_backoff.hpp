// Keeps ROMIO's own waits for other ranks from spinning, which takes the processor from the
// daemons.
#pragma once

namespace clf {

// While one lives, the blocking MPI calls that ROMIO makes on this thread wait with backoff. They
// become nonblocking collectives, which match no blocking ones: every rank must have one, or none.
class RomioBackoff {
 public:
  RomioBackoff();
  RomioBackoff(const RomioBackoff&) = delete;
  RomioBackoff& operator=(const RomioBackoff&) = delete;
  ~RomioBackoff();

 private:
  bool before_;
};

}  // namespace clf
