#include "adio_clf/waiting.hpp"

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

#include "adio_clf/romio_lock.hpp"
#include "adio_clf/tally.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

thread_local bool patient = false;

// Ranks that arrive together are served by yielding. After that a sleep is a small part of the time
// waited so far, which bounds the delay that it adds.
void pause(Clock::duration waited) {
  if (waited < 200us) {
    std::this_thread::yield();
  } else {
    std::this_thread::sleep_for(std::min<Clock::duration>(waited / 32, 500us));
  }
}

template <typename Test>
int poll(Test test) {
  // One test moves a collective by one step, and several steps may be ready.
  constexpr int tests_per_pause = 4;
  const Timed timed(Stage::ranks);
  const RomioUnlock unlock;
  const auto start = Clock::now();
  for (int done = 0;; pause(Clock::now() - start)) {
    for (int i = 0; i < tests_per_pause; ++i) {
      const int code = test(&done);
      if (code != MPI_SUCCESS || done) return code;
    }
  }
}

}  // namespace

int wait_patiently(MPI_Request& request) {
  return poll([&](int* done) { return PMPI_Test(&request, done, MPI_STATUS_IGNORE); });
}

PatientRomio::PatientRomio() : was_patient_(std::exchange(patient, true)) {}

PatientRomio::~PatientRomio() {
  patient = was_patient_;
}

// The linker sends ROMIO's calls of PMPI_x to __wrap_PMPI_x.
#define CLF_WRAP(blocking, nonblocking, parameters, ...)             \
  extern "C" decltype(PMPI_##blocking) __real_PMPI_##blocking;       \
  extern "C" int __wrap_PMPI_##blocking parameters {                 \
    return patient ? call_patiently(PMPI_##nonblocking, __VA_ARGS__) \
                   : __real_PMPI_##blocking(__VA_ARGS__);            \
  }

CLF_WRAP(Allgather, Iallgather,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, int out_count,
          MPI_Datatype out_type, MPI_Comm comm),
         in, in_count, in_type, out, out_count, out_type, comm)
CLF_WRAP(Allreduce, Iallreduce,
         (const void* in, void* out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm), in,
         out, count, type, op, comm)
CLF_WRAP(Alltoall, Ialltoall,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, int out_count,
          MPI_Datatype out_type, MPI_Comm comm),
         in, in_count, in_type, out, out_count, out_type, comm)
CLF_WRAP(Bcast, Ibcast, (void* data, int count, MPI_Datatype type, int root, MPI_Comm comm), data,
         count, type, root, comm)
CLF_WRAP(Gather, Igather,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, int out_count,
          MPI_Datatype out_type, int root, MPI_Comm comm),
         in, in_count, in_type, out, out_count, out_type, root, comm)
CLF_WRAP(Gatherv, Igatherv,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, const int* out_counts,
          const int* places, MPI_Datatype out_type, int root, MPI_Comm comm),
         in, in_count, in_type, out, out_counts, places, out_type, root, comm)

extern "C" decltype(PMPI_Waitall) __real_PMPI_Waitall;
extern "C" int __wrap_PMPI_Waitall(int count, MPI_Request* requests, MPI_Status* statuses) {
  if (!patient) return __real_PMPI_Waitall(count, requests, statuses);
  return poll([&](int* done) { return PMPI_Testall(count, requests, done, statuses); });
}

}  // namespace clf
