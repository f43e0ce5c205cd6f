#include "streams/group.hpp"

#include <algorithm>
#include <thread>

namespace clf::streams {
namespace {

// The gravest failure is told, and among equals that of the lowest rank.
enum Severity : int64_t { none, refused, broken, gone };

Code code_of(int result) {
  int error_class = 0;
  MPI_Error_class(result, &error_class);
  if (error_class == MPI_ERR_NO_SUCH_FILE) return Code::not_found;
  return error_class == MPI_ERR_FILE_EXISTS ? Code::exists : Code::io;
}

// Yields, since the rank that is awaited may itself be waiting for a server on this core.
void wait(MPI_Request& request) {
  for (int done = 0;; std::this_thread::yield()) {
    check_mpi(MPI_Test(&request, &done, MPI_STATUS_IGNORE), "waiting for the other ranks");
    if (done != 0) return;
  }
}

}  // namespace

void check_mpi(int result, std::string_view action) {
  if (result == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  MPI_Error_string(result, text.data(), &length);
  std::ranges::replace(text, '\n', ' ');
  fail(code_of(result), "{}: {}", action, text.data());
}

Group::Group(MPI_Comm communicator, std::string name) : name_(std::move(name)) {
  int started = 0;
  int finished = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&finished);
  if (started == 0 || finished != 0) fail(Code::invalid_argument, "{}: MPI is not running", name_);
  int inter = 0;
  if (communicator != MPI_COMM_NULL) MPI_Comm_test_inter(communicator, &inter);
  if (communicator == MPI_COMM_NULL || inter != 0) {
    fail(Code::invalid_argument, "{}: an intracommunicator is needed", name_);
  }
  check_mpi(MPI_Comm_dup(communicator, &communicator_), name_);
  MPI_Comm_rank(communicator_, &rank_);
  MPI_Comm_size(communicator_, &size_);
}

Group::~Group() {
  MPI_Comm_free(&communicator_);
}

bool Group::has_same_ranks_as(const Group& other) const {
  int result = MPI_UNEQUAL;
  MPI_Comm_compare(communicator_, other.communicator_, &result);
  return result != MPI_UNEQUAL;
}

Error Group::named(const Error& error) const {
  return {error.code(), fmt::format("{}: {}", name_, error.what())};
}

// Nonblocking, because it must match the vote of a rank that does not wait.
int Group::post(int64_t severity) {
  ballot_.failure = severity == none ? 0 : severity * size_ + (size_ - 1 - rank_);
  return MPI_Iallreduce(MPI_IN_PLACE, &ballot_, sizeof ballot_ / sizeof(int64_t), MPI_INT64_T,
                        MPI_MAX, communicator_, &request_);
}

Ballot Group::vote(Call call, Ballot ballot) {
  ballot_ = ballot;
  ballot_.call.set(static_cast<int64_t>(call));
  const bool only_refused = failure_ && failure_->code() == Code::invalid_argument;
  check_mpi(post(only_refused ? refused : failure_ ? broken : none), "reduction");
  wait(request_);
  if (ballot_.failure != 0) throw_failure();
  if (ballot_.call.disputed()) {
    fail(Code::invalid_argument, "{}: the ranks made different collective calls", name_);
  }
  return ballot_;
}

void Group::throw_failure() {
  const int teller = size_ - 1 - static_cast<int>(ballot_.failure % size_);
  if (ballot_.failure / size_ == gone) {
    fail(Code::abandoned, "{}: rank {} gave the file up after an error", name_, teller);
  }
  Bytes told;
  if (rank_ == teller) {
    const std::string text = static_cast<char>(failure_->code()) + std::string(failure_->what());
    const ByteView bytes = std::as_bytes(std::span(text));
    told.assign(bytes.begin(), bytes.end());
  }
  failure_.reset();
  broadcast(told, teller);
  const std::string_view message(reinterpret_cast<const char*>(told.data()) + 1, told.size() - 1);
  fail(static_cast<Code>(told[0]), "{}: {}{}", name_, message,
       size_ > 1 ? fmt::format(" (seen by rank {})", teller) : "");
}

void Group::abandon() noexcept {
  ballot_ = {};
  post(gone);
}

void Group::await_abandonment() noexcept {
  MPI_Wait(&request_, MPI_STATUS_IGNORE);
}

void Group::barrier() {
  check_mpi(MPI_Barrier(communicator_), "barrier");
}

void Group::broadcast(Bytes& bytes, int root) {
  auto size = static_cast<int>(bytes.size());
  check_mpi(MPI_Bcast(&size, 1, MPI_INT, root, communicator_), "broadcast");
  bytes.resize(size);
  check_mpi(MPI_Bcast(bytes.data(), size, MPI_BYTE, root, communicator_), "broadcast");
}

void Group::gather(const int64_t* values, int count, void* all) {
  check_mpi(
      MPI_Iallgather(values, count, MPI_INT64_T, all, count, MPI_INT64_T, communicator_, &request_),
      "gather");
  wait(request_);
}

}  // namespace clf::streams
