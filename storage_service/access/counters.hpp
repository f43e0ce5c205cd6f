// What an I/O server counts for `clf status`. docs/architecture.md says what each means.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "storage_service/protocol/records.hpp"

namespace clf {

struct IoCounters {
  std::atomic<int64_t> requests{0};
  std::atomic<int64_t> descriptions{0};
  std::atomic<int64_t> description_bytes{0};
  std::atomic<int64_t> declined_descriptions{0};
  std::atomic<int64_t> bytes_written{0};
  std::atomic<int64_t> bytes_read{0};
  std::atomic<int64_t> disk_writes{0};
  std::atomic<int64_t> disk_reads{0};
  std::atomic<int64_t> sieved_writes{0};
  std::atomic<int64_t> merged_windows{0};
  std::atomic<int64_t> scattered_bytes{0};
  std::atomic<int64_t> merge_timeouts{0};
  std::atomic<int64_t> locks{0};
  std::atomic<int64_t> lock_waits{0};

  std::vector<Counter> snapshot() const {
    return {{"requests", requests},
            {"descriptions", descriptions},
            {"description_bytes", description_bytes},
            {"declined_descriptions", declined_descriptions},
            {"bytes_written", bytes_written},
            {"bytes_read", bytes_read},
            {"disk_writes", disk_writes},
            {"disk_reads", disk_reads},
            {"sieved_writes", sieved_writes},
            {"merged_windows", merged_windows},
            {"scattered_bytes", scattered_bytes},
            {"merge_timeouts", merge_timeouts},
            {"locks", locks},
            {"lock_waits", lock_waits}};
  }
};

}  // namespace clf
