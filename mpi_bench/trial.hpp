// One repetition: a new file is written, read back, verified and removed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>

#include "mpi_bench/content.hpp"
#include "mpi_bench/memory.hpp"
#include "mpi_bench/mpi_job.hpp"
#include "mpi_bench/options.hpp"
#include "mpi_bench/patterns.hpp"
#include "mpi_bench/target.hpp"

namespace clf::bench {

// Numbers that the user's command reads from a target, such as its servers' requests and time.
using Counters = std::map<std::string, double>;

// A write or a read. Each figure is the maximum over the ranks.
struct Phase {
  double seconds = 0;  // From barrier to barrier, from set_atomicity and set_view through close.
  double set_view_seconds = 0;
  std::optional<int64_t> peak_memory;
  Counters counters;  // Their growth, on rank 0.
};

struct TrialResult {
  Phase write;
  Phase read;
};

struct Trial {
  const Library& library() const { return contender.location.library; }

  MpiJob& job;
  const Contender& contender;
  Calls calls;
  const Workload& workload;
  std::span<std::byte> buffer;
  Content content;
  // If given, memory is measured, and that spoils the times.
  MemoryTracker* tracker = nullptr;
  Conditions conditions;
};

// All of these are collective.
TrialResult run_trial(const Trial& trial);

// These two throw on the failing ranks only: call them within MpiJob::collectively.
void set_view(const Trial& trial, MPI_File file, const Types& types);
// Sets the mode and the view, and writes the buffer.
void write_workload(const Trial& trial, MPI_File file, const Types& types);
// Checks the size and every byte of a file that all shares were written to.
void check_file(const Trial& trial, ScratchFile& scratch);

}  // namespace clf::bench
