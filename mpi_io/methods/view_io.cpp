#include "mpi_io/methods/view_io.hpp"

namespace clf {

void ViewIoMethod::move(Transfer& transfer, const Collective* merge) {
  transfer.advance(move_round(transfer.direction(), transfer.round(), merge),
                   merge ? MethodId::disk_directed : MethodId::direct);
}

int64_t ViewIoMethod::move_round(Direction direction, const Round& round,
                                 const Collective* merge) const {
  // The servers of a nonblocking collective count on every rank, so they get an empty round too.
  if (round.empty() && (merge == nullptr || merge->expected_everywhere <= 1)) return 0;
  const StageTimer timer(Stage::servers);
  std::optional<Collective> opportunistic;
  if (merge == nullptr && merges_opportunistically(direction, round))
    merge = &opportunistic.emplace(Collective::independent(settings_.hints.window_size()));
  const View& view = round.view_in(*settings_.view);
  if (direction == Direction::read)
    return settings_.file->read(view, round.view_offset, round.memory, merge);
  settings_.file->write(view, round.view_offset, round.memory, merge);
  return round.memory.size();
}

// The gaps of a large access are likely to be other ranks' bytes, which are on their way too.
bool ViewIoMethod::merges_opportunistically(Direction direction, const Round& round) const {
  constexpr int64_t min_size = int64_t{1} << 20;
  return session_.group.size() > 1 && round.memory.size() >= min_size &&
         settings_.view->has_gaps() && settings_.hints.merged(direction);
}

}  // namespace clf
