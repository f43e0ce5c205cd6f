#include "mpi_bench/group.hpp"

#include <fmt/core.h>
#include <mpi.h>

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

void catch_interrupts() {
  struct sigaction action {};
  action.sa_handler = [](int) { interrupted = 1; };
  action.sa_flags = static_cast<int>(SA_RESTART | SA_RESETHAND);
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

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

int64_t reduce_on_host(int64_t value, MPI_Op operation) {
  MPI_Comm host = MPI_COMM_NULL;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &host);
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_INT64_T, operation, host);
  MPI_Comm_free(&host);
  return value;
}

}  // namespace

Group::Group() {
  MPI_Init(nullptr, nullptr);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
  MPI_Comm_size(MPI_COMM_WORLD, &size_);
  catch_interrupts();
}

Group::~Group() {
  // No rank may exit with a failure, and have the job killed, while another is cleaning up.
  barrier();
  MPI_Finalize();
}

void Group::together(const std::function<void()>& step) {
  failed_together_ = false;
  std::optional<Error> error;
  try {
    step();
  } catch (const std::exception&) {
    error = current_error();
  }

  // A member, because an abandoned reduction may still write to it.
  failures_ = error ? 1 : 0;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Iallreduce(MPI_IN_PLACE, &failures_, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD, &request);
  if (error && !completes_within(request, seconds_to_wait_for_others))
    throw error->within(fmt::format("rank {}", rank_));
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  if (failures_ == 0) return;

  int teller = error ? rank_ : size_;
  MPI_Allreduce(MPI_IN_PLACE, &teller, 1, MPI_INT, MPI_MIN, MPI_COMM_WORLD);
  Code code = error ? error->code() : Code::io;
  MPI_Bcast(&code, sizeof code, MPI_BYTE, teller, MPI_COMM_WORLD);
  const std::string message = broadcast(error ? error->what() : "", teller);
  failed_together_ = true;
  throw Error(code, failures_ == size_ ? message : fmt::format("rank {}: {}", teller, message));
}

void Group::stop_if_interrupted() {
  together([] {
    if (interrupted != 0) throw Error(Code::io, "interrupted");
  });
}

void Group::on_first(const std::function<void()>& step) {
  std::exception_ptr failure;
  try {
    if (rank_ == 0) step();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(MPI_COMM_WORLD, &request);
  completes_within(request, std::numeric_limits<double>::infinity());
  together([&] {
    if (failure) std::rethrow_exception(failure);
  });
}

void Group::barrier() {
  MPI_Barrier(MPI_COMM_WORLD);
}

double Group::greatest(double value) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  return value;
}

int64_t Group::sum(int64_t value) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
  return value;
}

int64_t Group::sum_on_host(int64_t value) {
  return reduce_on_host(value, MPI_SUM);
}

bool Group::first_on_host() {
  return reduce_on_host(rank_, MPI_MIN) == rank_;
}

bool Group::all_yield() {
  int waiting = 0;  // The probe makes MPI poll at least once.
  MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &waiting, MPI_STATUS_IGNORE);
  const bool active = clf_yield_is_active != nullptr && clf_yield_is_active();
  return greatest(active ? 0 : 1) == 0;
}

std::string Group::broadcast(std::string text, int root) {
  auto size = static_cast<int>(text.size());
  MPI_Bcast(&size, 1, MPI_INT, root, MPI_COMM_WORLD);
  text.resize(size);
  MPI_Bcast(text.data(), size, MPI_CHAR, root, MPI_COMM_WORLD);
  return text;
}

}  // namespace clf::bench
