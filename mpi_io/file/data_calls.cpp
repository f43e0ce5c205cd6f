#include "mpi_io/file/data_calls.hpp"

#include <utility>

#include "mpi_io/runtime/program_end.hpp"

namespace clf {
namespace {

Call call_of(const DataArguments& arguments, Call kind) {
  kind.direction = arguments.direction;
  kind.shared_pointer = arguments.start == Start::shared_pointer;
  return kind;
}

// Runs on a background thread.
int64_t move_in_background(const AccessPlan& plan, Transfer& transfer,
                           const std::optional<Collective>& merge) {
  const StageTimer timer(plan.statistics.get(), Stage::planning, Thread::background);
  FirstError conversion;
  conversion.run([&] { transfer.round(); });
  if (conversion.failure() && merge) plan.method->withdraw(transfer.call(), *merge);
  conversion.throw_if_failed();
  plan.method->move_all(transfer, merge ? &*merge : nullptr);
  return transfer.memory_bytes_moved();
}

}  // namespace

int64_t DataCalls::independent(const DataArguments& arguments) {
  const std::shared_lock plan_stays(state_.plan_mutex);
  const StageTimer timer = state_.time(Stage::planning);
  const AccessPlan& plan = *state_.plan;
  Transfer transfer(*plan.view, call_of(arguments, {}), plan.statistics.get());
  PointerReservation reserved;
  prepare(transfer, arguments, reserved);
  plan.method->move_all(transfer, nullptr);
  if (reserved) reserved->keep(transfer.etypes_moved());
  return transfer.memory_bytes_moved();
}

int64_t DataCalls::collective(const DataArguments& arguments) {
  const StageTimer timer = state_.time(Stage::planning);
  ++collectives_begun_;
  const AccessPlan& plan = *state_.plan;
  Transfer transfer(*plan.view, call_of(arguments, {.collective = true}), plan.statistics.get());
  PointerReservation reserved;
  FirstError first_error;
  prepare_collectively(transfer, arguments, reserved, first_error);
  move_collectively(transfer, first_error);
  if (reserved) reserved->keep(transfer.etypes_moved());
  return transfer.memory_bytes_moved();
}

void DataCalls::fail_collective(Direction direction, int code) {
  const StageTimer timer = state_.time(Stage::planning);
  Transfer nothing(*state_.plan->view, {.direction = direction, .collective = true});
  FirstError first_error;
  first_error.run([&] { check_mpi(code); });
  move_collectively(nothing, first_error);
}

// After each round, one reduction gives any rank's error to all, and tells whether any has more.
void DataCalls::move_collectively(Transfer& transfer, FirstError& first_error) {
  do {
    state_.plan->method->move_collectively(transfer, first_error);
  } while (agree_and_find_rank(state_.session->group, first_error, !transfer.finished()));
}

std::shared_ptr<Operation> DataCalls::nonblocking_independent(const DataArguments& arguments) {
  const std::shared_lock plan_stays(state_.plan_mutex);
  const StageTimer timer = state_.time(Stage::planning);
  auto transfer = make_nonblocking(arguments, false);
  PointerReservation reserved;
  prepare(*transfer, arguments, reserved);
  return enqueue(std::move(transfer), reserved);
}

std::shared_ptr<Operation> DataCalls::nonblocking_collective(const DataArguments& arguments) {
  const StageTimer timer = state_.time(Stage::planning);
  auto transfer = make_nonblocking(arguments, true);
  ++collectives_begun_;
  PointerReservation reserved;
  try {
    prepare(*transfer, arguments, reserved);
  } catch (...) {
    skip_nonblocking_collective(arguments.direction);
    throw;
  }
  return enqueue(std::move(transfer), reserved);
}

void DataCalls::skip_nonblocking_collective(Direction direction) {
  const Call call{.direction = direction, .collective = true, .nonblocking = true};
  PointerReservation none;
  enqueue(std::make_shared<Transfer>(*state_.plan->view, call), none)->reported = true;
}

// The ranks agree here, because one whose arguments are refused will not call the end.
void DataCalls::begin_split_collective(const DataArguments& arguments) {
  const StageTimer timer = state_.time(Stage::planning);
  auto transfer = make_nonblocking(arguments, true);
  FirstError first_error;
  first_error.run([&] {
    if (split_collective_)
      throw MpiError(MPI_ERR_IO, "another split collective is active on the file");
    OperationQueue::require_thread();
  });
  PointerReservation reserved;
  prepare_collectively(*transfer, arguments, reserved, first_error);
  agree(state_.session->group, first_error);
  split_collective_ = enqueue(std::move(transfer), reserved);
}

int64_t DataCalls::end_split_collective() {
  if (!split_collective_) throw MpiError(MPI_ERR_IO, "no split collective is active on the file");
  const StageTimer timer = state_.time(Stage::pending);
  const std::shared_ptr<Operation> operation = std::exchange(split_collective_, nullptr);
  operation->await();
  operation->reported = true;
  agree(state_.session->group, operation->outcome());
  return operation->moved();
}

void DataCalls::abandon_split_collective() {
  if (split_collective_) split_collective_->abandoned = true;
}

std::shared_ptr<Transfer> DataCalls::make_nonblocking(const DataArguments& arguments,
                                                      bool collective) const {
  const Call call = call_of(arguments, {.collective = collective, .nonblocking = true});
  return std::make_shared<Transfer>(*state_.plan->view, call, state_.plan->statistics.get());
}

// The individual pointer stays past the transfer, whatever becomes of it.
std::shared_ptr<Operation> DataCalls::enqueue(std::shared_ptr<Transfer> transfer,
                                              PointerReservation& reserved) {
  const AccessPlan& plan = *state_.plan;
  std::optional<Collective> merge;
  if (transfer->call().collective)
    merge = plan.method->plan_nonblocking_merge(transfer->direction());
  drain_at_finalize();
  if (reserved) reserved->keep(transfer->etypes());
  return state_.session->operations.enqueue([&plan, transfer = std::move(transfer), merge] {
    return move_in_background(plan, *transfer, merge);
  });
}

// Gives the transfer its buffer, and checks all that does not depend on the position.
void DataCalls::check(Transfer& transfer, const DataArguments& arguments) {
  const FileSession& session = *state_.session;
  if (arguments.start != Start::shared_pointer) require_random_access(session);
  transfer.set_buffer(arguments.buffer, arguments.count, arguments.type,
                      state_.plan->method->rounds(transfer.call()));
  if (transfer.size() == 0) return;
  const bool write = arguments.direction == Direction::write;
  if (!write && (session.mode & MPI_MODE_WRONLY))
    throw MpiError(MPI_ERR_ACCESS, "the file is open for writing only");
  if (write && session.read_only())
    throw MpiError(MPI_ERR_READ_ONLY, "the file is open for reading only");
  state_.layout.require_current(*state_.plan->file);
  if (write) state_.layout.note_write();
}

void DataCalls::prepare(Transfer& transfer, const DataArguments& arguments,
                        PointerReservation& reserved) {
  check(transfer, arguments);
  if (arguments.start == Start::position) {
    transfer.set_position(arguments.position);
  } else if (arguments.start == Start::individual_pointer) {
    reserved.emplace(state_.pointer, transfer);
  } else if (transfer.size() != 0) {
    transfer.set_position(state_.shared_pointer.advance(*state_.plan->file, transfer.etypes()));
  }
}

void DataCalls::prepare_collectively(Transfer& transfer, const DataArguments& arguments,
                                     PointerReservation& reserved, FirstError& first_error) {
  if (arguments.start != Start::shared_pointer)
    return first_error.run([&] { prepare(transfer, arguments, reserved); });
  first_error.run([&] { check(transfer, arguments); });
  const int64_t position = state_.shared_pointer.advance_in_rank_order(
      *state_.plan->file, transfer.etypes(), first_error);
  first_error.run([&] { transfer.set_position(position); });
}

}  // namespace clf
