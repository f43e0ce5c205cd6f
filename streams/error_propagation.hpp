// How the ranks of a stream file compare their arguments, and how one rank's error reaches all of
// them without a hang. One reduction in each collective call does both.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <limits>
#include <optional>
#include <string>

#include "base/mpi/group.hpp"
#include "streams/error.hpp"

namespace clf::streams {

// Throws "action: MPI's text" unless `result` is MPI_SUCCESS.
void check_mpi(int result, std::string_view action);

// The range of a value over the ranks that set it, in a form that MPI_MAX can reduce.
class MinMax {
 public:
  void set(int64_t value) {
    max_ = value;
    min_negated_ = -value;
  }
  bool differs() const { return max_ != unset && max_ != -min_negated_; }
  int64_t max() const { return max_; }

 private:
  static constexpr int64_t unset = std::numeric_limits<int64_t>::min();

  int64_t max_ = unset;
  int64_t min_negated_ = unset;
};

enum class Call { open, write, read, seek, close, convert };

// A rank's input to the reduction, which takes the maximum of every word. All calls use this one
// form, so the reductions match even if the ranks are in different calls.
struct Vote {
  MinMax call;
  MinMax size;
  MinMax position;
  MinMax digest;            // Of arguments that must be the same everywhere.
  int64_t independent = 0;  // The call needs IB.
  int64_t strided = 0;
  int64_t has_log = 0;  // There is an IB segment.
  int64_t changed = 0;
  int64_t failure = 0;  // Severity and rank. Set by the group.
};

// A Group on its own duplicate of the communicator. It keeps a rank's first error until agree().
class ErrorPropagatingGroup : public Group, private boost::noncopyable {
 public:
  // `name` goes before the message of every error.
  ErrorPropagatingGroup(MPI_Comm communicator, std::string name);
  ~ErrorPropagatingGroup();

  const std::string& name() const { return name_; }
  bool has_same_ranks_as(const Group& other) const;

  // Runs `step` unless this rank has failed, and keeps what it throws for the next agree(). A rank
  // that has failed goes on making every collective call, with nothing to contribute.
  template <typename Step>
  void attempt(const Step& step) noexcept {
    if (failure_) return;
    try {
      step();
    } catch (const std::exception&) {
      failure_ = current_error();
    }
  }
  const std::optional<Error>& failure() const { return failure_; }
  void set_failure(const Error& error) { failure_ = error; }
  Error named(const Error& error) const;

  // Reduces the ranks' votes. If any rank has failed, or is in another call, it throws on all.
  Vote agree(Call call, Vote vote = {});
  // Sends a last vote, which fails the others' next call with Code::abandoned, and does not wait.
  void abandon() noexcept;
  void await_abandonment() noexcept { MPI_Wait(&request_, MPI_STATUS_IGNORE); }

 private:
  int start_reduction(int64_t severity);
  [[noreturn]] void throw_failure();

  std::string name_;
  std::optional<Error> failure_;
  Vote vote_;
  MPI_Request request_ = MPI_REQUEST_NULL;
};

}  // namespace clf::streams
