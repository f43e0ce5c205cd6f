// Measures the resident memory that MPI-IO drivers cost this process.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "mpi_bench/group.hpp"

namespace clf::bench {

// What a driver keeps after one use is part of the baseline of its next, where a plain peak would
// miss it. The ledger remembers how much each driver has kept, and adds that to its peaks.
class MemoryLedger {
 public:
  // Says that what the process has gained or lost so far is the caller's own.
  void disregard_change();
  // Says that the change since the last call of either was `driver`'s doing.
  void charge_change(const std::string& driver);

  void begin_peak();
  // Collective: the greatest of any rank, in bytes. Nothing if this system cannot reset a process's
  // peak.
  std::optional<int64_t> end_peak(Group& group, const std::string& driver);

 private:
  std::map<std::string, int64_t> kept_;
  int64_t accounted_for_ = 0;
  std::optional<int64_t> baseline_;
};

// Collective. Throws unless the `buffers` of all ranks on a host fit in its memory.
void check_memory_for(Group& group, int64_t buffers);

}  // namespace clf::bench
