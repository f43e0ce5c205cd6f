// Measures the resident memory that MPI-IO drivers cost this process.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "mpi_bench/mpi_job.hpp"

namespace clf::bench {

// Memory that a driver keeps after one trial is in the baseline of its next, where a plain peak
// would miss it. The tracker records how much each driver has kept, and adds that to its peaks.
class MemoryTracker {
 public:
  // Charges the change in resident memory since the last call of either function to no driver.
  void disregard_change();
  // Charges that change to `driver`.
  void charge_change(const std::string& driver);

  void begin_peak();
  // Collective. The highest peak of any rank, in bytes. Nothing if this system cannot reset a
  // process's peak.
  std::optional<int64_t> end_peak(MpiJob& job, const std::string& driver);

 private:
  std::map<std::string, int64_t> kept_;
  int64_t accounted_for_ = 0;
  std::optional<int64_t> baseline_;
};

// Collective. Throws unless the `buffers` of all ranks on a host fit in its memory.
void check_memory_for(MpiJob& job, int64_t buffers);

}  // namespace clf::bench
