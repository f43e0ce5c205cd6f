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

double time_step(Group& group, const std::function<void()>& step) {
  double seconds = 0;
  group.barrier();
  group.together([&] {
    const double start = MPI_Wtime();
    step();
    seconds = MPI_Wtime() - start;
  });
  return group.greatest(seconds);
}

void write_beside_work(const Trial& trial, MPI_File file, MPI_Datatype type, int64_t steps) {
  const Workload& workload = trial.workload;
  const Library& library = trial.library();
  const auto post = trial.calls == Calls::independent ? library.iwrite_at : library.iwrite_at_all;
  MPI_Count type_size = 0;
  MPI_Type_size_x(type, &type_size);
  std::vector<MPI_Request> requests(workload.calls, MPI_REQUEST_NULL);

  int result = MPI_SUCCESS;
  for (int call = 0; call < workload.calls && result == MPI_SUCCESS; ++call) {
    result = post(file, type_size * workload.count * call,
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

// The sum over the turns, each of which does `steps` of work.
double time_file(const OverlapTrial& trial, const Content& content, int64_t steps) {
  Group& group = trial.group;
  const auto turn_of = [&](const Workload& workload) {
    const auto buffer = trial.buffer.first(workload.buffer_size());
    return Trial{group, trial.contender, trial.calls, workload, buffer, content};
  };
  group.stop_if_interrupted();
  ScratchFile scratch(group, trial.contender.place);
  OpenFile file = scratch.create();
  group.together([&] { set_mode(trial.contender, file); });
  double seconds = 0;
  for (const Workload& workload : trial.turns) {
    const Trial turn = turn_of(workload);
    const Types types = workload.count == 0 ? Types() : workload.make_types();
    content.fill_buffer(workload, turn.buffer);
    group.together([&] { set_view(turn, file, types); });
    seconds += time_step(group, [&] { write_beside_work(turn, file, types.memory, steps); });
  }
  group.together([&] { file.close(); });
  check_file(turn_of(trial.turns.front()), scratch);
  scratch.remove();
  return seconds;
}

}  // namespace

int overlap_turns(int ranks) {
  constexpr int least_shares = 4;
  return (least_shares + ranks - 1) / ranks;
}

Overlap run_overlap_trial(const OverlapTrial& trial, const Content& alone, const Content& beside) {
  const auto time_work = [&](int64_t steps) {
    return time_step(trial.group, [&] { work(steps); });
  };
  Overlap overlap;
  overlap.write = time_file(trial, alone, 0);

  constexpr int64_t sample = 1 << 21;
  const double turn_seconds = overlap.write / static_cast<double>(trial.turns.size());
  const int64_t steps = std::llround(trial.work_factor * turn_seconds / time_work(sample) * sample);
  for (size_t turn = 0; turn < trial.turns.size(); ++turn) overlap.work += time_work(steps);

  overlap.both = time_file(trial, beside, steps);
  return overlap;
}

}  // namespace clf::bench
