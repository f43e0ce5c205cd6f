#include "mpi_bench/memory.hpp"

#include <fmt/core.h>
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <string_view>
#include <utility>

namespace clf::bench {
namespace {

// 0 if the system does not tell.
int64_t status_bytes(std::string_view field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field)) return std::stoll(line.substr(field.size())) * 1024;
  }
  return 0;
}

// Freed memory that malloc still holds would let the next user grow unseen.
int64_t resident_in_use() {
  malloc_trim(0);
  return status_bytes("VmRSS:");
}

bool reset_peak() {
  return static_cast<bool>(std::ofstream("/proc/self/clear_refs") << "5" << std::flush);
}

}  // namespace

void MemoryLedger::disregard_change() {
  accounted_for_ = resident_in_use();
}

void MemoryLedger::charge_change(const std::string& driver) {
  const int64_t before = std::exchange(accounted_for_, resident_in_use());
  kept_[driver] = std::max<int64_t>(0, kept_[driver] + accounted_for_ - before);
}

void MemoryLedger::begin_peak() {
  baseline_ = resident_in_use();
  if (!reset_peak()) baseline_.reset();
}

std::optional<int64_t> MemoryLedger::end_peak(Group& group, const std::string& driver) {
  const int64_t own =
      baseline_ ? kept_[driver] + std::max<int64_t>(0, status_bytes("VmHWM:") - *baseline_) : -1;
  const double peak = group.greatest(static_cast<double>(own));
  if (peak < 0) return std::nullopt;
  return static_cast<int64_t>(peak);
}

void check_memory_for(Group& group, int64_t buffers) {
  const int64_t on_host = group.sum_on_host(buffers);
  group.together([&] {
    if (on_host < sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)) return;
    throw Error(Code::no_memory,
                fmt::format("buffers of {} MiB do not fit in this host's memory; lower --scale",
                            on_host >> 20));
  });
}

}  // namespace clf::bench
