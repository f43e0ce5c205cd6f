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

// A field of /proc/self/status, or 0 if it is missing.
int64_t status_bytes(std::string_view field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field)) return std::stoll(line.substr(field.size())) * 1024;
  }
  return 0;
}

// Trims first: a driver could otherwise reuse freed memory without growing the resident set.
int64_t resident_in_use() {
  malloc_trim(0);
  return status_bytes("VmRSS:");
}

bool reset_peak() {
  return static_cast<bool>(std::ofstream("/proc/self/clear_refs") << "5" << std::flush);
}

}  // namespace

void MemoryTracker::disregard_change() {
  accounted_for_ = resident_in_use();
}

void MemoryTracker::charge_change(const std::string& driver) {
  const int64_t before = std::exchange(accounted_for_, resident_in_use());
  kept_[driver] = std::max<int64_t>(0, kept_[driver] + accounted_for_ - before);
}

void MemoryTracker::begin_peak() {
  baseline_ = resident_in_use();
  if (!reset_peak()) baseline_.reset();
}

std::optional<int64_t> MemoryTracker::end_peak(MpiJob& job, const std::string& driver) {
  const int64_t own =
      baseline_ ? kept_[driver] + std::max<int64_t>(0, status_bytes("VmHWM:") - *baseline_) : -1;
  const double peak = job.max(static_cast<double>(own));
  if (peak < 0) return std::nullopt;
  return static_cast<int64_t>(peak);
}

void check_memory_for(MpiJob& job, int64_t buffers) {
  const int64_t on_host = job.reduced_on_host(buffers, MPI_SUM);
  job.collectively([&] {
    if (on_host < sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)) return;
    throw Error(Code::no_memory,
                fmt::format("buffers of {} MiB do not fit in this host's memory; lower --scale",
                            on_host >> 20));
  });
}

}  // namespace clf::bench
