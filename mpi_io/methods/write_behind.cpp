#include "mpi_io/methods/write_behind.hpp"

#include "mpi_io/runtime/program_end.hpp"

namespace clf {

WriteBehindMethod::WriteBehindMethod(std::unique_ptr<AccessMethod> next, Intervals& intervals)
    : AccessMethod(std::move(next)),
      intervals_(intervals),
      buffer_(std::make_shared<WriteBehind>(*settings_.file, settings_.view->view())) {
  flush_at_end(buffer_, session_.group.size());
}

void WriteBehindMethod::move(Transfer& transfer, const Collective* merge) {
  const Round& round = transfer.round();
  if (!round.empty() && hold_back(transfer.direction(), round, merge != nullptr))
    return transfer.advance(round.memory.size(), MethodId::write_behind);
  next_->move(transfer, merge);
}

// A round that is not held back must not overtake those that are, so they may be sent now.
bool WriteBehindMethod::hold_back(Direction direction, const Round& round, bool merged) {
  const StageTimer timer(Stage::servers);
  const bool write = direction == Direction::write;
  const int64_t size = round.memory.size();
  if (write && !merged && intervals_.shared_in(round.view_offset, size).empty() &&
      buffer_->absorb(round.view_offset, round.memory)) {
    return true;
  }
  buffer_->flush_conflicting({round.view_offset, round.view_offset + size}, write);
  return false;
}

void WriteBehindMethod::flush_own() {
  const StageTimer timer(Stage::servers);
  buffer_->flush();
}

}  // namespace clf
