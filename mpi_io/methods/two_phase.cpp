#include "mpi_io/methods/two_phase.hpp"

#include <algorithm>

#include "mpi_io/methods/disk_directed.hpp"

namespace clf {

// The cache takes the file's own view only.
Rounds TwoPhaseMethod::rounds(const Call& call) const {
  return call.collective && !call.nonblocking ? Rounds::consecutive : next_->rounds(call);
}

void TwoPhaseMethod::move_collectively(Transfer& transfer, FirstError& first_error) {
  const Direction direction = transfer.direction();
  const Round round = transfer.round(first_error);
  if (!begin(direction, first_error)) return next_->move_collectively(transfer, first_error);

  const auto touched = [&] {
    return cache_.managers_touched(settings_.view->view(), round.view_offset, round.memory.size(),
                                   direction == Direction::write);
  };
  Collective merge =
      count_members(session_, settings_.hints, round, cache_.managers(), touched, first_error);
  merge.window_size = std::min(merge.window_size, default_window_size);
  first_error.run([&] {
    const int64_t moved = round.empty() ? 0 : move_round(direction, round, merge);
    // If a manager has just failed, the cache is backing off, and has sent the bytes directly.
    transfer.advance(moved, cache_.backing_off() ? MethodId::direct : MethodId::two_phase);
  });
}

// Collective. False, on all ranks, if this round cannot use the cache.
bool TwoPhaseMethod::begin(Direction direction, FirstError& first_error) {
  if (!settings_.hints.merged(direction)) return false;
  // The versions that rank 0 reads must cover what every rank has written before this call.
  first_error.run([&] { flush(); });
  if (session_.group.any(first_error.failure() || cache_.backing_off())) return false;
  return cache_.begin(bytes_from_root(session_.group, [&] {
    const StageTimer timer(Stage::servers);
    return cache_.prepare();
  }));
}

int64_t TwoPhaseMethod::move_round(Direction direction, const Round& round,
                                   const Collective& merge) {
  const StageTimer timer(Stage::servers);
  const View& view = settings_.view->view();
  if (direction == Direction::read)
    return cache_.read(view, round.view_offset, round.memory, &merge);
  cache_.write(view, round.view_offset, round.memory, &merge);
  return round.memory.size();
}

}  // namespace clf
