#include "mpi_io/methods/atomic.hpp"

#include "mpi_io/methods/disk_directed.hpp"

namespace clf {

Rounds ReadOnlyAtomicMethod::rounds(const Call& call) const {
  // An atomic collective moves all its rounds in one go, so only the first is merged.
  if (call.collective) return Rounds::one;
  // Bands that met the end of a growing file could report a size that it never had.
  return call.direction == Direction::read ? Rounds::consecutive : next_->rounds(call);
}

void AtomicMethod::move(Transfer& transfer, const Collective* merge) {
  if (transfer.size() == 0) return next_->move(transfer, merge);
  const FallsSet shared = shared_bytes(transfer);
  // Nobody must wait in a merge for a rank that waits for a lock.
  if (merge && !shared.empty()) next_->withdraw(transfer.call(), *std::exchange(merge, nullptr));

  File& file = *settings_.file;
  std::optional<StageTimer> timer(std::in_place, Stage::locks);
  const MutexLock other_threads_wait(mutex_);
  std::shared_ptr<File::Lock> lock;
  if (!shared.empty()) lock = file.lock_intervals(shared, transfer.direction() == Direction::write);
  timer.reset();
  next_->move_all(transfer, merge);
  if (!lock) return;
  timer.emplace(Stage::locks);
  file.unlock(*lock);
}

// The methods below get no collective call, since in two-phase I/O a rank would hold its locks
// while it waits for others. The servers merge the accesses that need no lock.
void AtomicMethod::move_collectively(Transfer& transfer, FirstError& first_error) {
  // A nonblocking collective that waits in a merge holds the mutex, and must not be overtaken.
  session_.operations.drain();
  Round merged;
  first_error.run([&] {
    if (shared_bytes(transfer).empty()) merged = transfer.round();
  });
  const std::optional<Collective> merge =
      plan_merge(session_, settings_, transfer.direction(), merged, first_error);
  first_error.run([&] { move(transfer, merge && !merged.empty() ? &*merge : nullptr); });
}

}  // namespace clf
