// The benchmark's MPI job: it starts and ends MPI, and spreads one rank's failure to the others so
// that none is left waiting.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <functional>
#include <string_view>

#include "base/error.hpp"
#include "base/mpi/group.hpp"

namespace clf::bench {

// Throws "action: MPI's text" unless `result` is MPI_SUCCESS.
void check_mpi(int result, std::string_view action);

// All ranks, from MPI_Init to MPI_Finalize. Everything but failed_collectively() is collective.
class MpiJob : public Group, private boost::noncopyable {
 public:
  MpiJob();
  ~MpiJob();

  // Runs `step`. If it throws on any rank, throws that error on every rank. A rank that fails waits
  // a few seconds for the others, which may be stuck in a collective call that it has left, and
  // then throws alone.
  void collectively(const std::function<void()>& step);
  // The same, but only rank 0 runs `step`, and the others sleep so that it has all cores.
  void on_root(const std::function<void()>& step);
  // While an exception is under way: whether all ranks have it, so collective calls still match.
  bool failed_collectively() const { return failed_collectively_; }
  // Throws on every rank if any has had SIGINT or SIGTERM. A second signal ends a rank at once.
  void stop_if_interrupted();

  double max(double value) const { return reduced(value, MPI_MAX); }
  int64_t reduced_on_host(int64_t value, MPI_Op operation) const;
  // Whether the yield shim is active on every rank.
  bool all_yield() const;

 private:
  int failures_ = 0;  // A member, because a reduction that timed out may still write to it.
  bool failed_collectively_ = false;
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
