// The part of OpenFile that reads and writes.
#include <algorithm>
#include <utility>

#include "adio_clf/generic_methods.hpp"
#include "adio_clf/layout_follower.hpp"
#include "adio_clf/open_file.hpp"
#include "adio_clf/program_end.hpp"
#include "adio_clf/transfer.hpp"
#include "falls_core/cut.hpp"
#include "storage_service/client/intervals.hpp"
#include "storage_service/client/write_behind.hpp"

namespace clf {
namespace {

enum class Ranks : uint8_t { alone, together };
enum class End : uint8_t { at_return, later };

constexpr int64_t min_voluntary_size = int64_t{1} << 20;

Call call_of(const DataAccess& access, Ranks ranks, End end) {
  return {access.direction, ranks == Ranks::together, end == End::later,
          access.start == Start::shared_pointer};
}

}  // namespace

Stretches OpenFile::stretches_for(const Call& call) const {
  // The ranks of a nonblocking or atomic collective cannot meet between stretches, so the servers
  // would merge only the first.
  if (call.together && (call.posted || plan_.atomic)) return Stretches::one;
  // Caches take the file's own view only, and ROMIO would sieve the gaps of every band.
  const bool indirect = call.together ? plan_.cache || plan_.hints.generic_collective()
                                      : plan_.hints.generic_independent();
  if (plan_.write_behind || (indirect && !call.posted)) return Stretches::consecutive;
  // Bands that met the end of a growing file could report a size that it never had.
  return plan_.atomic && call.direction == Direction::read ? Stretches::consecutive
                                                           : Stretches::any;
}

void OpenFile::describe(Transfer& transfer, const DataAccess& access) {
  if (access.start != Start::shared_pointer) refuse_if_sequential();
  transfer.describe(access.buffer, access.count, access.type, stretches_for(transfer.call()));
  if (transfer.size() == 0) return;
  if (access.direction == Direction::read && (mode_ & MPI_MODE_WRONLY)) {
    throw MpiError(MPI_ERR_ACCESS, "the file is open for writing only");
  }
  if (access.direction == Direction::write && (mode_ & MPI_MODE_RDONLY)) {
    throw MpiError(MPI_ERR_READ_ONLY, "the file is open for reading only");
  }
  if (!follower_) return;
  follower_->require_current(*plan_.file);
  if (access.direction == Direction::write) follower_->note_write();
}

void OpenFile::prepare(Transfer& transfer, const DataAccess& access) {
  describe(transfer, access);
  if (access.start == Start::position) {
    transfer.place(access.position);
  } else if (access.start == Start::individual_pointer) {
    transfer.place_at(position_);
  } else if (transfer.size() != 0) {
    transfer.place(advance_shared(transfer.etypes()));
  }
}

void OpenFile::prepare_together(Transfer& transfer, const DataAccess& access, Attempts& attempts) {
  if (access.start != Start::shared_pointer) {
    return attempts.run([&] { prepare(transfer, access); });
  }
  attempts.run([&] { describe(transfer, access); });
  const int64_t position = reserve_in_order(transfer.etypes(), attempts);
  attempts.run([&] { transfer.place(position); });
}

int64_t OpenFile::access(const DataAccess& access) {
  const Timed timed(tally(), Stage::planning);
  Transfer transfer(*plan_.view, call_of(access, Ranks::alone, End::at_return), tally());
  prepare(transfer, access);
  move_whole(transfer, plan_.hints.generic_independent() ? Way::generic : Way::own, nullptr);
  return transfer.finish();
}

int64_t OpenFile::access_together(const DataAccess& access) {
  const Timed timed(tally(), Stage::planning);
  Transfer transfer(*plan_.view, call_of(access, Ranks::together, End::at_return), tally());
  Attempts attempts;
  prepare_together(transfer, access, attempts);
  return move_together(transfer, attempts);
}

void OpenFile::fail_together(Direction direction, int code) {
  const Timed timed(tally(), Stage::planning);
  Transfer nothing(*plan_.view, {direction});
  Attempts attempts;
  attempts.run([&] { check_mpi(code); });
  move_together(nothing, attempts);
}

std::shared_ptr<Operation> OpenFile::post(const DataAccess& access) {
  const Timed timed(tally(), Stage::planning);
  auto transfer =
      std::make_shared<Transfer>(*plan_.view, call_of(access, Ranks::alone, End::later), tally());
  prepare(*transfer, access);
  return enqueue(std::move(transfer), false);
}

std::shared_ptr<Operation> OpenFile::post_together(const DataAccess& access) {
  const Timed timed(tally(), Stage::planning);
  auto transfer = std::make_shared<Transfer>(*plan_.view,
                                             call_of(access, Ranks::together, End::later), tally());
  try {
    prepare(*transfer, access);
  } catch (...) {
    post_absence(access.direction);
    throw;
  }
  return enqueue(std::move(transfer), true);
}

void OpenFile::post_absence(Direction direction) {
  enqueue(std::make_shared<Transfer>(*plan_.view, Call{direction}), true)->reported = true;
}

// The ranks agree here, because one that is refused will not call end_together.
void OpenFile::begin_together(const DataAccess& access) {
  const Timed timed(tally(), Stage::planning);
  auto transfer = std::make_shared<Transfer>(*plan_.view,
                                             call_of(access, Ranks::together, End::later), tally());
  Attempts attempts;
  attempts.run([&] {
    if (split_) throw MpiError(MPI_ERR_IO, "another split collective is active on the file");
    OperationQueue::require_thread();
  });
  prepare_together(*transfer, access, attempts);
  group_.agree(attempts);
  split_ = enqueue(std::move(transfer), true);
}

int64_t OpenFile::end_together() {
  if (!split_) throw MpiError(MPI_ERR_IO, "no split collective is active on the file");
  const Timed timed(tally(), Stage::pending);
  const std::shared_ptr<Operation> operation = std::exchange(split_, nullptr);
  operation->await();
  operation->reported = true;
  group_.agree(operation->outcome());
  return operation->moved();
}

uint64_t OpenFile::next_collective_id() {
  return std::max<uint64_t>(group_id_ + ++collective_accesses_, 1);
}

// Never by the generic methods, which call MPI.
std::shared_ptr<Operation> OpenFile::enqueue(std::shared_ptr<Transfer> transfer, bool together) {
  const Collective collective{.id = together ? next_collective_id() : 0,
                              .rank = group_.rank(),
                              .window_size = plan_.hints.window_size(),
                              .ranks = group_.size()};
  const bool merged = together && !plan_.matched && plan_.hints.merged(transfer->direction());
  drain_at_finalize();
  transfer->leave_pointer();
  return operations_.post([this, transfer = std::move(transfer), collective, merged] {
    const Timed timed(tally(), Stage::planning, Ground::back);
    const Collective* merge = merged ? &collective : nullptr;
    Attempts conversion;
    conversion.run([&] { transfer->stretch(); });
    if (conversion.failure()) move_own(transfer->direction(), {}, merge);
    conversion.throw_if_failed();
    move_whole(*transfer, Way::own, merge);
    return transfer->finish();
  });
}

FallsSet OpenFile::shared_bytes(const Transfer& transfer) const {
  if (!plan_.takes_locks()) return {};
  return plan_.intervals->shared_in(transfer.view_offset(), transfer.size());
}

// Waits for no MPI call of another rank, so it may hold locks. Only the first stretch is merged.
void OpenFile::move_whole(Transfer& transfer, Way way, const Collective* collective) {
  const Direction direction = transfer.direction();
  const FallsSet shared = shared_bytes(transfer);
  // Nobody must wait in a merge for a rank that waits for a lock.
  if (!shared.empty()) move_own(direction, {}, std::exchange(collective, nullptr));
  std::unique_lock turn(atomic_turn_, std::defer_lock);
  std::shared_ptr<File::Lock> lock;
  if (plan_.takes_locks() && transfer.size() != 0) {
    const Timed timed(Stage::locks);
    turn.lock();
    if (!shared.empty()) lock = plan_.file->lock_intervals(shared, direction == Direction::write);
  }
  do {
    Attempts attempts;
    const Stretch& stretch = transfer.stretch();
    const Moved moved = way == Way::generic
                            ? move_generic(direction, stretch, false, attempts)
                            : move_own(direction, stretch, std::exchange(collective, nullptr));
    attempts.throw_if_failed();
    transfer.advance(moved);
  } while (!transfer.finished());
  if (!lock) return;
  const Timed timed(Stage::locks);
  plan_.file->unlock(*lock);
}

// The gaps of a large access are likely to be other ranks' bytes, and those to be on their way.
bool OpenFile::may_meet_others(Direction direction, const Stretch& stretch) const {
  return group_.size() > 1 && stretch.memory.size() >= min_voluntary_size &&
         plan_.view->has_gaps() && plan_.hints.merged(direction);
}

// With an empty stretch it tells the servers that count on this rank not to wait.
Moved OpenFile::move_own(Direction direction, const Stretch& stretch,
                         const Collective* collective) {
  const Method method = collective ? Method::disk_directed : Method::direct;
  if (stretch.memory.size() == 0 && (collective == nullptr || collective->ranks <= 1))
    return {0, method};
  const Timed timed(Stage::servers);
  if (plan_.write_behind) {
    const bool write = direction == Direction::write;
    const int64_t size = stretch.memory.size();
    if (write && collective == nullptr &&
        plan_.intervals->shared_in(stretch.view_offset, size).empty() &&
        plan_.write_behind->absorb(stretch.view_offset, stretch.memory)) {
      return {size, Method::write_behind};
    }
    if (size > 0)
      plan_.write_behind->make_way({stretch.view_offset, stretch.view_offset + size}, write);
  }
  std::optional<Collective> voluntary;
  if (collective == nullptr && may_meet_others(direction, stretch))
    collective = &voluntary.emplace(Collective::independent(plan_.hints.window_size()));
  const View view = stretch.band.value_or(plan_.view->view());
  if (direction == Direction::read) {
    return {plan_.file->read(view, stretch.view_offset, stretch.memory, collective), method};
  }
  plan_.file->write(view, stretch.view_offset, stretch.memory, collective);
  return {stretch.memory.size(), method};
}

Moved OpenFile::move_generic(Direction direction, Stretch stretch, bool together,
                             Attempts& attempts) {
  const Method method = together ? Method::romio_two_phase : Method::romio_sieving;
  if (!together && stretch.memory.size() == 0) return {0, method};
  FallsSet file_bytes;
  attempts.run(
      [&] { file_bytes = plan_.view->file_bytes(stretch.view_offset, stretch.memory.size()); });
  if (!GenericMethods::can_move(file_bytes)) {
    if (together)
      plan_.generic->move(*plan_.file, *plan_.locker, direction, true, {}, {}, attempts);
    Moved moved;
    attempts.run([&] { moved = move_own(direction, stretch, nullptr); });
    return moved;
  }
  // ROMIO's methods take no notice of the end of the file.
  attempts.run([&] {
    if (direction == Direction::write || file_bytes.empty()) return;
    const Timed timed(Stage::sizes);
    file_bytes = cut(file_bytes, 0, plan_.file->size());
    stretch.memory.layout = slice(stretch.memory.layout, 0, file_bytes.size());
  });
  plan_.generic->move(*plan_.file, *plan_.locker, direction, together, file_bytes, stretch.memory,
                      attempts);
  return {stretch.memory.size(), method};
}

int64_t OpenFile::move_together(Transfer& transfer, Attempts& attempts) {
  do {
    plan_.takes_locks() ? move_atomically_together(transfer, attempts)
                        : move_stretch_together(transfer, attempts);
  } while (group_.agree_and_find(attempts, !transfer.finished()));
  return transfer.finish();
}

Collective OpenFile::find_members(const Stretch& stretch, size_t daemons, const Touched& touched,
                                  Attempts& attempts) {
  Collective collective{.id = next_collective_id(),
                        .rank = group_.rank(),
                        .members = std::vector<int32_t>(daemons),
                        .window_size = plan_.hints.window_size()};
  attempts.run([&] {
    const int64_t size = stretch.memory.size();
    if (size != 0) collective.members = touched(stretch.view_offset, size);
  });
  group_.sum(collective.members);
  return collective;
}

// Nothing if the hints rule out merging.
std::optional<Collective> OpenFile::plan_merge(Direction direction, const Stretch& stretch,
                                               Attempts& attempts) {
  if (plan_.hints.generic_collective() || !plan_.hints.merged(direction)) {
    ++collective_accesses_;
    return std::nullopt;
  }
  const auto touched = [&](int64_t view_offset, int64_t length) {
    return plan_.file->subfiles_touched(stretch.band.value_or(plan_.view->view()), view_offset,
                                        length);
  };
  return find_members(stretch, plan_.file->ticket().servers.size(), touched, attempts);
}

void OpenFile::move_stretch_together(Transfer& transfer, Attempts& attempts) {
  const Direction direction = transfer.direction();
  Stretch stretch;
  attempts.run([&] { stretch = transfer.stretch(); });
  if (plan_.cache && move_through_cache(transfer, stretch, attempts)) return;
  const std::optional<Collective> merge = plan_merge(direction, stretch, attempts);
  Moved moved;
  if (plan_.hints.generic_collective()) {
    moved = move_generic(direction, stretch, true, attempts);
  } else {
    attempts.run([&] { moved = move_own(direction, stretch, merge ? &*merge : nullptr); });
  }
  attempts.run([&] { transfer.advance(moved); });
}

// No two-phase I/O, in which a rank would hold its locks while it waits for others.
void OpenFile::move_atomically_together(Transfer& transfer, Attempts& attempts) {
  // A posted collective that waits in a merge holds this rank's turn, and must not be overtaken.
  operations_.drain();
  Stretch merged;
  attempts.run([&] {
    if (shared_bytes(transfer).empty()) merged = transfer.stretch();
  });
  const std::optional<Collective> merge = plan_merge(transfer.direction(), merged, attempts);
  attempts.run([&] {
    move_whole(transfer, plan_.hints.generic_collective() ? Way::generic : Way::own,
               merge && merged.memory.size() != 0 ? &*merge : nullptr);
  });
}

}  // namespace clf
