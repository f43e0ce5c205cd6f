#include "mpi_bench/mpi_job.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <limits>
#include <optional>
#include <thread>

#include "mpi_bench/yield.hpp"

namespace clf::bench {
namespace {

constexpr double seconds_to_wait_for_others = 5;

volatile std::sig_atomic_t interrupted = 0;

bool completes_within(MPI_Request& request, double seconds) {
  const double deadline = MPI_Wtime() + seconds;
  while (MPI_Wtime() < deadline) {
    int done = 0;
    MPI_Test(&request, &done, MPI_STATUS_IGNORE);
    if (done != 0) return true;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return false;
}

Code code_of(int result) {
  int error_class = 0;
  MPI_Error_class(result, &error_class);
  if (error_class == MPI_ERR_FILE_EXISTS) return Code::exists;
  if (error_class == MPI_ERR_NO_SUCH_FILE || error_class == MPI_ERR_BAD_FILE)
    return Code::not_found;
  return Code::io;
}

void check_collective(int result) {
  check_mpi(result, "waiting for the other ranks");
}

// The barriers that start a timing must not sleep.
int wait_busily(MPI_Request& request) {
  return MPI_Wait(&request, MPI_STATUS_IGNORE);
}

int wait_asleep(MPI_Request& request) {
  completes_within(request, std::numeric_limits<double>::infinity());
  return MPI_SUCCESS;
}

// The Group gets a communicator of its own. A rank that leaves a step early starts the reduction of
// collectively() on MPI_COMM_WORLD, and that must not match a barrier within the step.
MPI_Comm start_mpi() {
  MPI_Init(nullptr, nullptr);
  MPI_Comm copy = MPI_COMM_NULL;
  MPI_Comm_dup(MPI_COMM_WORLD, &copy);
  return copy;
}

}  // namespace

void check_mpi(int result, std::string_view action) {
  if (result == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  MPI_Error_string(result, text.data(), &length);
  std::ranges::replace(text, '\n', ' ');
  throw Error(code_of(result), text.data()).within(action);
}

MpiJob::MpiJob() : Group(start_mpi(), {wait_busily, check_collective}) {
  struct sigaction action {};
  action.sa_handler = [](int) { interrupted = 1; };
  action.sa_flags = static_cast<int>(SA_RESTART | SA_RESETHAND);
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

MpiJob::~MpiJob() {
  // No rank may exit with a failure, and have the job killed, while another is cleaning up.
  barrier();
  MPI_Comm own = comm();
  MPI_Comm_free(&own);
  MPI_Finalize();
}

void MpiJob::collectively(const std::function<void()>& step) {
  failed_collectively_ = false;
  std::optional<Error> error;
  try {
    step();
  } catch (const std::exception&) {
    error = current_error();
  }

  // Not Group::reduce, since a rank that has failed waits only for a while.
  failures_ = error ? 1 : 0;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Iallreduce(MPI_IN_PLACE, &failures_, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD, &request);
  if (error && !completes_within(request, seconds_to_wait_for_others))
    throw error->within(fmt::format("rank {}", rank()));
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  if (failures_ == 0) return;

  const int reporter = reduced(error ? rank() : size(), MPI_MIN);
  std::string report;  // The code as one byte, then the message.
  if (error) report = static_cast<char>(error->code()) + std::string(error->what());
  broadcast(report, reporter);
  failed_collectively_ = true;
  const Error agreed(static_cast<Code>(report[0]), report.substr(1));
  throw failures_ == size() ? agreed : agreed.within(fmt::format("rank {}", reporter));
}

void MpiJob::stop_if_interrupted() {
  collectively([] {
    if (interrupted != 0) throw Error(Code::io, "interrupted");
  });
}

void MpiJob::on_root(const std::function<void()>& step) {
  std::exception_ptr failure;
  try {
    if (rank() == 0) step();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  Group(comm(), {wait_asleep, check_collective}).barrier();
  collectively([&] {
    if (failure) std::rethrow_exception(failure);
  });
}

int64_t MpiJob::reduced_on_host(int64_t value, MPI_Op operation) const {
  MPI_Comm host = MPI_COMM_NULL;
  MPI_Comm_split_type(comm(), MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &host);
  value = Group(host, {wait_busily, check_collective}).reduced(value, operation);
  MPI_Comm_free(&host);
  return value;
}

bool MpiJob::all_yield() const {
  int waiting = 0;  // The probe makes MPI poll at least once.
  MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &waiting, MPI_STATUS_IGNORE);
  return !any(clf_yield_is_active == nullptr || !clf_yield_is_active());
}

}  // namespace clf::bench
