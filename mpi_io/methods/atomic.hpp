// MPI's atomic mode: an access holds locks on its shared bytes from its first round to its last.
#pragma once

#include "base/mutex.hpp"
#include "mpi_io/methods/access_method.hpp"
#include "storage_service/client/intervals.hpp"

namespace clf {

// For a file that is open for reading only. No rank of the group writes, so it needs no locks.
class ReadOnlyAtomicMethod : public AccessMethod {
 public:
  using AccessMethod::AccessMethod;

  Rounds rounds(const Call& call) const override;
};

// Adds the locks, for a file that may be written.
class AtomicMethod final : public ReadOnlyAtomicMethod {
 public:
  // `intervals` must outlive it.
  AtomicMethod(std::unique_ptr<AccessMethod> next, Intervals& intervals)
      : ReadOnlyAtomicMethod(std::move(next)), intervals_(intervals) {}

  void move(Transfer& transfer, const Collective* merge) override;
  void move_collectively(Transfer& transfer, FirstError& first_error) override;

 private:
  FallsSet shared_bytes(const Transfer& transfer) const {
    return intervals_.shared_in(transfer.view_offset(), transfer.size());
  }

  Intervals& intervals_;
  // Serialises the accesses of this rank's threads, which the servers' locks do not tell apart.
  Mutex mutex_;
};

}  // namespace clf
