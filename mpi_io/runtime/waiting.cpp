#include "mpi_io/runtime/waiting.hpp"

#include <algorithm>
#include <chrono>
#include <thread>

#include "mpi_io/runtime/statistics.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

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
  const StageTimer timer(Stage::ranks);
  const auto start = Clock::now();
  for (int done = 0;; pause(Clock::now() - start)) {
    for (int i = 0; i < tests_per_pause; ++i) {
      const int code = test(&done);
      if (code != MPI_SUCCESS || done) return code;
    }
  }
}

}  // namespace

int wait_with_backoff(MPI_Request& request) {
  return poll([&](int* done) { return PMPI_Test(&request, done, MPI_STATUS_IGNORE); });
}

int wait_all_with_backoff(int count, MPI_Request* requests, MPI_Status* statuses) {
  return poll([&](int* done) { return PMPI_Testall(count, requests, done, statuses); });
}

// Asking about a request that is not complete makes progress on all communicators. A probe on
// MPI_COMM_SELF makes none.
void make_mpi_progress() {
  MPI_Request request = MPI_REQUEST_NULL;
  const auto query = [](void*, MPI_Status*) { return MPI_SUCCESS; };
  const auto free = [](void*) { return MPI_SUCCESS; };
  const auto cancel = [](void*, int) { return MPI_SUCCESS; };
  if (PMPI_Grequest_start(query, free, cancel, nullptr, &request) != MPI_SUCCESS) return;
  int complete = 0;
  PMPI_Request_get_status(request, &complete, MPI_STATUS_IGNORE);
  PMPI_Grequest_complete(request);
  PMPI_Request_free(&request);
}

}  // namespace clf
