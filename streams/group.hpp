// The ranks that share a file: how they agree, and how one's failure reaches all without a hang.
#pragma once

#include <mpi.h>

#include <array>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "streams/encoding.hpp"

namespace clf::streams {

// Throws "action: MPI's text" unless `result` is MPI_SUCCESS.
void check_mpi(int result, std::string_view action);

// A value that the ranks may or may not agree on. One that is not set abstains.
class Claim {
 public:
  void set(int64_t value) {
    greatest_ = value;
    least_negated_ = -value;
  }
  bool is_set() const { return greatest_ != none; }
  bool disputed() const { return is_set() && greatest_ != -least_negated_; }
  int64_t greatest() const { return greatest_; }

 private:
  static constexpr int64_t none = std::numeric_limits<int64_t>::min();

  int64_t greatest_ = none;
  int64_t least_negated_ = none;
};

enum class Call { open, write, read, seek, close, convert };

// What a rank brings to a reduction, which takes the maximum of every word. All reductions have
// this one form, so whatever calls the ranks are in, they meet.
struct Ballot {
  Claim call;
  Claim size;
  Claim position;
  Claim digest;             // Of arguments that must be the same everywhere.
  int64_t independent = 0;  // The call needs IB.
  int64_t strided = 0;
  int64_t has_log = 0;  // There is an IB segment.
  int64_t changed = 0;
  int64_t failure = 0;  // Group's own.
};

class Group {
 public:
  // `name` goes before the message of every error.
  Group(MPI_Comm communicator, std::string name);
  Group(const Group&) = delete;
  Group& operator=(const Group&) = delete;
  ~Group();

  MPI_Comm communicator() const { return communicator_; }
  const std::string& name() const { return name_; }
  int rank() const { return rank_; }
  int size() const { return size_; }
  bool has_same_ranks_as(const Group& other) const;

  // Runs `step` unless this rank has failed, and keeps what it throws for the next vote. A rank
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

  // One reduction. If any rank has failed, or is in another call, it throws on all.
  Ballot vote(Call call, Ballot ballot = {});
  // Casts a last vote, which fails the others' next call with Code::abandoned, and does not wait.
  void abandon() noexcept;
  void await_abandonment() noexcept;

  void barrier();
  void broadcast(Bytes& bytes, int root);
  // Every rank's values, in the order of the ranks.
  template <size_t count>
  std::vector<std::array<int64_t, count>> gather(const std::array<int64_t, count>& values) {
    std::vector<std::array<int64_t, count>> all(size_);
    gather(values.data(), count, all.data());
    return all;
  }

 private:
  void gather(const int64_t* values, int count, void* all);
  int post(int64_t severity);
  [[noreturn]] void throw_failure();

  MPI_Comm communicator_ = MPI_COMM_NULL;
  std::string name_;
  int rank_ = 0;
  int size_ = 0;
  std::optional<Error> failure_;
  Ballot ballot_;
  MPI_Request request_ = MPI_REQUEST_NULL;
};

}  // namespace clf::streams
