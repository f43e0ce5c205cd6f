#include "streams/error_propagation.hpp"

#include <algorithm>
#include <array>
#include <thread>

namespace clf::streams {
namespace {

// The most severe failure is reported, and among equals that of the lowest rank.
enum Severity : int64_t { none, bad_argument, failed, abandoned };

Code code_of(int result) {
  int error_class = 0;
  MPI_Error_class(result, &error_class);
  if (error_class == MPI_ERR_NO_SUCH_FILE) return Code::not_found;
  return error_class == MPI_ERR_FILE_EXISTS ? Code::exists : Code::io;
}

// Yields, since the rank that is awaited may itself be waiting for a server on this core.
int wait(MPI_Request& request) {
  for (int done = 0;; std::this_thread::yield()) {
    const int result = MPI_Test(&request, &done, MPI_STATUS_IGNORE);
    if (result != MPI_SUCCESS || done != 0) return result;
  }
}

void check_collective(int result) {
  check_mpi(result, "waiting for the other ranks");
}

MPI_Comm duplicate(MPI_Comm communicator, const std::string& name) {
  int started = 0;
  int finished = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&finished);
  if (started == 0 || finished != 0) fail(Code::invalid_argument, "{}: MPI is not running", name);
  int inter = 0;
  if (communicator != MPI_COMM_NULL) MPI_Comm_test_inter(communicator, &inter);
  if (communicator == MPI_COMM_NULL || inter != 0) {
    fail(Code::invalid_argument, "{}: an intracommunicator is needed", name);
  }
  MPI_Comm copy = MPI_COMM_NULL;
  check_mpi(MPI_Comm_dup(communicator, &copy), name);
  return copy;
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

ErrorPropagatingGroup::ErrorPropagatingGroup(MPI_Comm communicator, std::string name)
    : Group(duplicate(communicator, name), {wait, check_collective}), name_(std::move(name)) {}

ErrorPropagatingGroup::~ErrorPropagatingGroup() {
  MPI_Comm own = comm();
  MPI_Comm_free(&own);
}

bool ErrorPropagatingGroup::has_same_ranks_as(const Group& other) const {
  int result = MPI_UNEQUAL;
  MPI_Comm_compare(comm(), other.comm(), &result);
  return result != MPI_UNEQUAL;
}

Error ErrorPropagatingGroup::named(const Error& error) const {
  return {error.code(), fmt::format("{}: {}", name_, error.what())};
}

// Not Group::reduce, which waits: abandon() has to leave this same reduction pending.
int ErrorPropagatingGroup::start_reduction(int64_t severity) {
  vote_.failure = severity == none ? 0 : severity * size() + (size() - 1 - rank());
  return MPI_Iallreduce(MPI_IN_PLACE, &vote_, sizeof vote_ / sizeof(int64_t), MPI_INT64_T, MPI_MAX,
                        comm(), &request_);
}

Vote ErrorPropagatingGroup::agree(Call call, Vote vote) {
  vote_ = vote;
  vote_.call.set(static_cast<int64_t>(call));
  const bool only_bad_argument = failure_ && failure_->code() == Code::invalid_argument;
  check_mpi(start_reduction(only_bad_argument ? bad_argument
                            : failure_        ? failed
                                              : none),
            "reduction");
  check_collective(wait(request_));
  if (vote_.failure != 0) throw_failure();
  if (vote_.call.differs()) {
    fail(Code::invalid_argument, "{}: the ranks made different collective calls", name_);
  }
  return vote_;
}

void ErrorPropagatingGroup::throw_failure() {
  const int reporter = size() - 1 - static_cast<int>(vote_.failure % size());
  if (vote_.failure / size() == abandoned) {
    fail(Code::abandoned, "{}: rank {} gave the file up after an error", name_, reporter);
  }
  std::string report;  // The code as one byte, then the message.
  if (rank() == reporter)
    report = static_cast<char>(failure_->code()) + std::string(failure_->what());
  failure_.reset();
  broadcast(report, reporter);
  fail(static_cast<Code>(report[0]), "{}: {}{}", name_, report.substr(1),
       size() > 1 ? fmt::format(" (seen by rank {})", reporter) : "");
}

void ErrorPropagatingGroup::abandon() noexcept {
  vote_ = {};
  start_reduction(abandoned);
}

}  // namespace clf::streams
