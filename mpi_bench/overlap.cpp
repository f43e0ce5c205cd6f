#include "mpi_bench/overlap.hpp"

#include <cmath>
#include <vector>

#include "mpi_bench/file.hpp"
#include "mpi_bench/hash.hpp"
#include "mpi_bench/trial.hpp"

namespace clf::bench {
namespace {

// Each step needs the one before, and touches no memory. Never inlined, so that the work alone and
// the work beside a write are the same instructions.
[[gnu::noinline]] void work(int64_t steps) {
  static volatile uint64_t kept = 0;
  uint64_t value = kept;
  for (int64_t step = 0; step < steps; ++step) value = hash(value);
  kept = value;
}

double time_step(MpiJob& job, const std::function<void()>& step) {
  double seconds = 0;
  job.barrier();
  job.collectively([&] {
    const double start = MPI_Wtime();
    step();
    seconds = MPI_Wtime() - start;
  });
  return job.max(seconds);
}

void write_beside_work(const Trial& trial, MPI_File file, MPI_Datatype type, int64_t steps) {
  const Workload& workload = trial.workload;
  const Library& library = trial.library();
  const auto start_write =
      trial.calls == Calls::independent ? library.iwrite_at : library.iwrite_at_all;
  MPI_Count type_size = 0;
  MPI_Type_size_x(type, &type_size);
  std::vector<MPI_Request> requests(workload.calls, MPI_REQUEST_NULL);

  int result = MPI_SUCCESS;
  for (int call = 0; call < workload.calls && result == MPI_SUCCESS; ++call) {
    result = start_write(file, type_size * workload.count * call,
                         trial.buffer.data() + call * workload.call_extent, workload.count, type,
                         &requests[call]);
  }
  work(steps);
  // A wait reports to the communicator's handler. Every request must end before its file closes.
  MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
  for (MPI_Request& request : requests) {
    const int waited = MPI_Wait(&request, MPI_STATUS_IGNORE);
    if (result == MPI_SUCCESS) result = waited;
  }
  MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_ARE_FATAL);
  check_mpi(result, "iwrite");
}

// Writes and verifies a file, with `steps` of work beside each share. Returns the sum of the times.
double time_file(const OverlapTrial& trial, const Content& content, int64_t steps) {
  MpiJob& job = trial.job;
  const auto trial_of = [&](const Workload& workload) {
    const auto buffer = trial.buffer.first(workload.buffer_size());
    return Trial{job, trial.contender, trial.calls, workload, buffer, content};
  };
  job.stop_if_interrupted();
  ScratchFile scratch(job, trial.contender.location);
  CollectiveFile file = scratch.create();
  job.collectively([&] { apply_atomic_mode(trial.contender, file); });
  double seconds = 0;
  for (const Workload& workload : trial.shares) {
    const Trial share = trial_of(workload);
    const Types types = workload.types();
    content.fill_buffer(workload, share.buffer);
    job.collectively([&] { set_view(share, file, types); });
    seconds += time_step(job, [&] { write_beside_work(share, file, types.memory, steps); });
  }
  file.close_collectively();
  check_file(trial_of(trial.shares.front()), scratch);
  scratch.remove();
  return seconds;
}

}  // namespace

int overlap_shares_per_rank(int ranks) {
  constexpr int least_shares = 4;
  return (least_shares + ranks - 1) / ranks;
}

Overlap run_overlap_trial(const OverlapTrial& trial, const Content& alone, const Content& beside) {
  const auto time_work = [&](int64_t steps) { return time_step(trial.job, [&] { work(steps); }); };
  Overlap overlap;
  overlap.write = time_file(trial, alone, 0);

  constexpr int64_t sample = 1 << 21;
  const double share_seconds = overlap.write / static_cast<double>(trial.shares.size());
  const int64_t steps =
      std::llround(trial.work_factor * share_seconds / time_work(sample) * sample);
  for (size_t share = 0; share < trial.shares.size(); ++share) overlap.work += time_work(steps);

  overlap.both = time_file(trial, beside, steps);
  return overlap;
}

}  // namespace clf::bench
