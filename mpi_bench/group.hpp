// The ranks of the job, and how they learn of one another's failures so that none is left waiting.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "base/error.hpp"

namespace clf::bench {

// MPI_COMM_WORLD, from MPI_Init to MPI_Finalize. What is not const is collective.
class Group {
 public:
  Group();
  Group(const Group&) = delete;
  Group& operator=(const Group&) = delete;
  ~Group();

  int rank() const { return rank_; }
  int size() const { return size_; }

  // Runs `step`. If it throws on any rank, throws that error on every rank. A rank that fails waits
  // a few seconds for the others, which may be stuck in a collective call that it has left, and
  // then throws alone.
  void together(const std::function<void()>& step);
  // While an exception is under way: whether all ranks have it, so collective calls still match.
  bool failed_together() const { return failed_together_; }
  // Throws on every rank if any has had SIGINT or SIGTERM. A second signal ends a rank at once.
  void stop_if_interrupted();

  // As together(), but rank 0 alone runs `step`, and the others sleep so that it has all cores.
  void on_first(const std::function<void()>& step);

  void barrier();
  double greatest(double value);
  int64_t sum(int64_t value);
  // Over the ranks on this host.
  int64_t sum_on_host(int64_t value);
  bool first_on_host();
  // Whether the yield shim is active on every rank.
  bool all_yield();
  // Rank 0's.
  std::string first(std::string text) { return broadcast(std::move(text), 0); }

 private:
  std::string broadcast(std::string text, int root);

  int rank_ = 0;
  int size_ = 0;
  int failures_ = 0;
  bool failed_together_ = false;
};

// Runs `step`, and puts `context` before the message of whatever it throws.
template <typename Step>
auto within(std::string_view context, const Step& step) {
  try {
    return step();
  } catch (const std::exception&) {
    throw current_error().within(context);
  }
}

}  // namespace clf::bench
