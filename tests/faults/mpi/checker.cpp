#include "tests/faults/mpi/checker.hpp"

#include <fmt/format.h>
#include <mpi.h>

#include <algorithm>
#include <sstream>

namespace clf::faults::mpi {
namespace {

bool has_bad_call(const Step& step) {
  return std::ranges::any_of(step, [](const Exchange& each) { return each.call.must_fail; });
}

bool has_hint(std::string_view lines, std::string_view hint) {
  return fmt::format("\n{}", lines).find(fmt::format("\n{}\n", hint)) != std::string::npos;
}

std::string text_of(const HandleState& state) {
  return fmt::format("position {}, atomicity {}, displacement {}, etype {}, tile {}, offsets {}",
                     state.position, state.atomic, state.displacement, state.etype_size,
                     state.tile_size, fmt::join(state.offsets, " "));
}

}  // namespace

void Checker::step(const Step& step, const Damage& damage) {
  check_outcomes(step, damage);
  if (finds_any_replaced(step)) handle_->layout = Handle::Layout::replaced;
  const auto& [call, result, buffer] =
      *std::ranges::max_element(step, {}, [](const Exchange& each) { return each.call.verb; });
  if (call.is_access()) {
    access(step);
  } else if (!call.is_blocking_collective()) {
    query(step);
  } else if (!result.ok()) {
    fail_collectively(step);
  } else {
    call.verb == Verb::open ? open(step) : change_collectively(step);
  }
  check_handles(step);
}

bool Checker::is_in_doubt() const {
  return handle_ && (handle_->shared_positions.size() > 1 || !contents().size_is_known());
}

bool Checker::faults_excuse(const Call& call, const Damage& damage) const {
  const bool takes_locks =
      handle_ && call.is_access() &&
      (handle_->atomic || has_hint(handle_->ranks[0].hints, "clf_collective=romio") ||
       has_hint(handle_->ranks[0].hints, "clf_view_io=disable"));
  // A process that has never reached the service does not wait for it.
  const bool may_give_up = setup_.reconnect || takes_locks || files_.empty();
  return damage.disk_error || (damage.daemon_killed && may_give_up) ||
         (damage.failed_sync && call.verb == Verb::sync);
}

bool Checker::finds_replaced(const Result& result) const {
  return handle_ && handle_->layout >= Handle::Layout::perhaps_replaced &&
         result.error_class == MPI_ERR_NO_SUCH_FILE;
}

bool Checker::finds_any_replaced(const Step& step) const {
  return std::ranges::any_of(step,
                             [&](const Exchange& each) { return finds_replaced(each.result); });
}

void Checker::check_outcomes(const Step& step, const Damage& damage) const {
  // Where ranks fail for different causes, each may report its own.
  const auto causes =
      std::ranges::count(step, true, [](const Exchange& each) { return each.call.must_fail; }) +
      (faults_excuse(step[0].call, damage) || finds_any_replaced(step) ? 1 : 0);
  const Result& first = step[0].result;
  for (const Exchange& each : step) {
    const auto& [call, result, buffer] = each;
    const bool collective = call.is_blocking_collective();
    if (collective &&
        (causes > 1 ? result.ok() != first.ok() : result.error_class != first.error_class))
      throw Violation("the ranks differ in the outcome of " + to_string(each));
    const bool bad = collective ? has_bad_call(step) : call.must_fail;
    if (bad && result.ok()) throw Violation("a bad call has succeeded: " + to_string(each));
    const bool of_a_fault =
        result.error_class == MPI_ERR_IO || result.error_class == MPI_ERR_NO_SPACE;
    if (!bad && !result.ok() && !(of_a_fault && faults_excuse(call, damage)) &&
        !finds_replaced(result))
      throw Violation("no fault excuses " + to_string(each));
  }
}

void Checker::open(const Step& step) {
  const Call& call = step[0].call;
  const bool follows_views =
      !files_.contains(call.file) && has_hint(call.hints.data(), "clf_layout=view");
  const Contents& opened = files_.try_emplace(call.file, setup_.cell_size).first->second;
  const int position = call.append ? opened.most_size() : 0;
  handle_ = {.file = call.file,
             .layout = follows_views ? Handle::Layout::follows_views : Handle::Layout::fixed,
             .read_only = call.read_only,
             .shared_positions = {position},
             .ranks = {step.size(), {.position = position}}};
}

void Checker::change_collectively(const Step& step) {
  const Call& call = step[0].call;
  const auto value = static_cast<int>(call.value);
  if (call.verb != Verb::seek_shared) file().flush();
  switch (call.verb) {
    case Verb::close:
      return handle_.reset();
    case Verb::set_view:
      for (size_t i = 0; i < step.size(); ++i) {
        handle_->ranks[i].view = step[i].call.view;
        handle_->ranks[i].position = 0;
      }
      handle_->shared_positions = {0};
      return;
    case Verb::set_atomicity:
      handle_->atomic = value != 0;
      return;
    case Verb::set_size:
      return file().resize(value);
    case Verb::preallocate:
      return file().resize(std::max(value, file().most_size()));
    case Verb::seek_shared:
      handle_->shared_positions = {
          seek_target(call, handle_->shared_position(), handle_->ranks[0].view)};
      return;
    default:
      return;
  }
}

// Nothing changes, but a close always ends the handle, and a fault may hide that a size was set.
void Checker::fail_collectively(const Step& step) {
  const Call& call = step[0].call;
  if (has_bad_call(step)) return;
  if (call.verb == Verb::set_view && handle_->layout == Handle::Layout::follows_views)
    handle_->layout = Handle::Layout::perhaps_replaced;
  const auto size = static_cast<int>(call.value);
  if (call.verb == Verb::set_size) file().perhaps_resize(size);
  if (call.verb == Verb::preallocate) file().perhaps_resize(std::max(size, file().most_size()));
  if (call.verb != Verb::close) return;
  file().lose_held_back();
  handle_.reset();
}

int Checker::seek_target(const Call& call, int current, const View& view) const {
  const std::array origins{0, current, view.cells_below(contents().most_size())};
  return origins.at(static_cast<size_t>(call.whence)) + static_cast<int>(call.value);
}

// The independent calls that move no data.
void Checker::query(const Step& step) {
  std::vector<int64_t> sizes;
  for (size_t i = 0; i < step.size(); ++i) {
    const auto& [call, result, buffer] = step[i];
    if (!result.ok()) continue;
    Handle::Rank& rank = handle_->ranks[i];
    if (call.verb == Verb::seek) rank.position = seek_target(call, rank.position, rank.view);
    if (call.verb == Verb::get_size) sizes.push_back(result.bytes);
    if (call.verb != Verb::get_position_shared) continue;
    const auto position = static_cast<int>(result.bytes / setup_.cell_size);
    if (result.bytes % setup_.cell_size != 0 || !handle_->shared_positions.contains(position)) {
      throw Violation(fmt::format("the shared pointer is not at cell {}: {}",
                                  fmt::join(handle_->shared_positions, " or "),
                                  to_string(step[i])));
    }
    handle_->shared_positions = {position};
  }
  if (sizes.size() == step.size()) file().measure(sizes);
}

// At most one rank makes an independent shared access in a step, so its place is known.
void Checker::access(const Step& step) {
  const int shared_before = handle_->shared_position();
  int shared = shared_before;
  bool shared_in_doubt = false;
  std::vector<Contents::Write> writes;
  for (int i = 0; i < std::ssize(step); ++i) {
    const auto& [call, result, buffer] = step[i];
    Handle::Rank& rank = handle_->ranks[i];
    const bool at_shared = call.start == Start::shared_pointer;
    if (!call.is_access() || call.must_fail || (at_shared && has_bad_call(step))) continue;
    const std::array starts{static_cast<int>(call.value), rank.position, shared};
    std::vector<int> cells(call.count);
    for (int k = 0; k < call.count; ++k)
      cells[k] = rank.view.cell_at(starts.at(static_cast<size_t>(call.start)) + k);

    if (call.verb == Verb::write) {
      using enum Contents::Fate;
      if (result.ok() && result.bytes != call.count * setup_.cell_size)
        throw Violation("a write has the wrong count: " + to_string(step[i]));
      if (result.ok() && call.count > 0) handle_->layout = Handle::Layout::fixed;
      const bool behind = has_hint(rank.hints, "clf_write_behind=enable");
      const auto if_ok = behind ? held_back : stored;
      const auto if_failed = behind ? failed_or_held_back : failed;
      writes.push_back({i, call.number, cells, result.ok() ? if_ok : if_failed});
    } else if (result.ok()) {
      file().check_read(i, cells, step[i]);
    }
    if (at_shared) {
      shared += call.count;
      shared_in_doubt |= !result.ok() && !result.started;
    } else if (call.start == Start::individual_pointer) {
      rank.position +=
          result.started ? call.count : static_cast<int>(result.bytes / setup_.cell_size);
    }
  }
  file().write(writes);
  handle_->shared_positions = {shared, shared_in_doubt ? shared_before : shared};
}

void Checker::check_handles(const Step& step) {
  const int64_t cell = setup_.cell_size;
  for (size_t i = 0; i < step.size(); ++i) {
    if (step[i].result.is_open != handle_.has_value())
      throw Violation("the handle is wrongly open or closed after " + to_string(step[i]));
    if (!handle_) continue;
    auto& [view, position, hints] = handle_->ranks[i];
    HandleState expected{position * cell, handle_->atomic ? 1 : 0, view.displacement * cell,
                         view.etype_is_byte ? 1 : cell, view.tile_size() * cell};
    for (int k = 0; view.tile.any() && k < std::ssize(expected.offsets); ++k)
      expected.offsets.at(k) = view.cell_at(k * HandleState::sample_distance) * cell;
    if (const std::string found = text_of(step[i].result.handle); found != text_of(expected)) {
      throw Violation(fmt::format("handle: rank {} has {} instead of {} after {}", i, found,
                                  text_of(expected), to_string(step[i])));
    }
    check_hints(step[i], hints);
  }
}

// Takes over the hints after a call that may change them, once it has seen those that were given.
void Checker::check_hints(const Exchange& exchange, std::string& hints) const {
  const auto& [call, result, buffer] = exchange;
  const std::string found = result.hints.data();
  const bool may_change =
      result.ok() && call.verb >= Verb::open && call.verb <= Verb::set_atomicity;
  if (!may_change && found != hints) {
    throw Violation(fmt::format("hints: {} has changed them from\n{}to\n{}", to_string(exchange),
                                hints, found));
  }
  std::istringstream given(may_change ? call.hints.data() : "");
  for (std::string hint; std::getline(given, hint);) {
    const bool shown_as_given = hint.starts_with("clf_sieving") || hint.starts_with("romio_cb_") ||
                                hint == "clf_collective=romio" || hint == "clf_view_io=disable";
    if (shown_as_given && !has_hint(found, hint))
      throw Violation(
          fmt::format("hints: {} is not in effect after {}", hint, to_string(exchange)));
  }
  hints = found;
}

}  // namespace clf::faults::mpi
