#include "tests/faults/file_model.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf::faults {
namespace {

constexpr Writers zeros = 1;

std::string text_of(const Writers& writers) {
  std::string text;
  for (size_t i = 0; i < writers.size(); ++i) {
    if (writers[i])
      text += (text.empty() ? "" : " or ") + (i == 0 ? "zeros" : fmt::format("#{}", i));
  }
  return text;
}

std::string misfit_of(int cell, const Writers& seen, const Writers& allowed) {
  if ((seen & ~allowed).none()) return "";
  return fmt::format("cell {} holds {} instead of {}", cell, text_of(seen & ~allowed),
                     text_of(allowed));
}

bool succeeded(const Exchange* exchange, Verb verb) {
  return exchange->call.verb == verb && exchange->result.ok();
}

}  // namespace

FileModel::FileModel(const Setup& setup, const Shape& shape)
    : setup_(setup), shapes_{shape}, states_(1) {
  states_[0].now.fill(zeros);
  states_[0].on_disk.fill(zeros);
}

void FileModel::allow(const Shape& shape) {
  shapes_.push_back(shape);
  id_ = 0;
  never_relaid_ = false;
}

bool FileModel::may_be_relaid(const Handle& handle) const {
  return !never_relaid_ && handle.id != id_;
}

void FileModel::State::admit(const State& other) {
  for (int cell = 0; cell < cell_count; ++cell) now[cell] |= other.now[cell];
  least_size = std::min(least_size, other.least_size);
  most_size = std::max(most_size, other.most_size);
}

FileModel::Straggler FileModel::straggler_of(const Call& call) const {
  return {call.caller, call.number, call.cells(), call.end() * setup_.cell_size};
}

void FileModel::perhaps(State& state, const Straggler& write) {
  for (int cell = 0; cell < cell_count; ++cell) {
    if (write.cells[cell]) state.on_disk[cell][write.number] = state.now[cell][write.number] = true;
  }
  state.most_size = std::max(state.most_size, write.end);
}

// Any part of the step's writes, and of earlier failed ones, may land after a truncation.
void FileModel::perhaps_all(State& state, const Step& step) const {
  for (const Exchange* each : step.exchanges) {
    if (each->call.grows()) perhaps(state, straggler_of(each->call));
  }
  for (const Straggler& straggler : stragglers_) perhaps(state, straggler);
}

// Shrinking is durable, and growing is not.
void FileModel::resize(State& state, int cells) const {
  const int64_t size = cells * setup_.cell_size;
  std::fill(state.now.begin() + cells, state.now.end(), zeros);
  std::fill(state.on_disk.begin() + cells, state.on_disk.end(), zeros);
  state.least_size_on_disk =
      size < state.least_size ? size : std::min(size, state.least_size_on_disk);
  state.least_size = state.most_size = size;
  state.reserved = std::min(state.reserved, size);
}

// What was there before a write that has returned is gone, unless a truncation came after it.
void FileModel::write(State& state, const Step& step, int below_cell) const {
  for (const Exchange* each : step.exchanges) {
    if (!each->call.grows() || !each->result.ok()) continue;
    const Straggler done = straggler_of(each->call);
    for (int cell = 0; cell < below_cell; ++cell) {
      if (done.cells[cell]) state.now[cell].reset();
    }
    const int64_t end = std::min(done.end, below_cell * setup_.cell_size);
    state.least_size = std::max(state.least_size, end);
    if (each->call.verb == Verb::preallocate) state.reserved = std::max(state.reserved, end);
  }
  perhaps_all(state, step);
}

void FileModel::cut_power(State& state, const Step& step) const {
  for (const Shape& shape : shapes_) {
    for (int cell = 0; cell < cell_count; ++cell) {
      if (!step.power_cuts.contains(shape.server_of(cell, setup_.servers))) continue;
      state.now[cell] = state.on_disk[cell];
      state.least_size = state.least_size_on_disk;
      state.reserved = 0;
    }
  }
}

// A sync that succeeds has come before any power cut of a server that holds bytes of the file,
// since its handle is older than the step.
void FileModel::advance(State& state, const Step& step) const {
  const auto sync = [&] {
    state.on_disk = state.now;
    state.least_size_on_disk = state.least_size;
  };
  if (std::ranges::any_of(step.exchanges, [](auto* each) { return succeeded(each, Verb::sync); }))
    sync();
  cut_power(state, step);
  if (step.relaid) sync();
  int below_cell = cell_count;
  for (const Exchange* each : step.exchanges) {
    if (succeeded(each, Verb::resize)) {
      resize(state, below_cell = each->call.start);
    } else if (each->call.verb == Verb::resize) {
      state.resizes_in_doubt.push_back(each->call);
    }
  }
  write(state, step, below_cell);
}

// `state` has taken the step. Others' calls may have come before the resize, but not its client's.
FileModel::State FileModel::resized_late(State state, size_t which, const Step& step) const {
  const Call late = state.resizes_in_doubt[which];
  state.resizes_in_doubt.erase(state.resizes_in_doubt.begin() + static_cast<ptrdiff_t>(which));
  const int64_t least_size_on_disk = state.least_size_on_disk;
  resize(state, late.start);
  int below_cell = cell_count;
  Step own;
  for (const Exchange* each : step.exchanges) {
    if (each->call.caller == late.caller) own.exchanges.push_back(each);
    if (!succeeded(each, Verb::resize)) continue;
    // It may have come last, and then has set the size.
    below_cell = each->call.start;
    const int64_t size = below_cell * setup_.cell_size;
    if (each->call.caller == late.caller) resize(state, below_cell);
    state.least_size = std::min(state.least_size, size);
    state.reserved = std::min(state.reserved, size);
    state.most_size = std::max(state.most_size, size);
  }
  state.least_size_on_disk = std::min(state.least_size_on_disk, least_size_on_disk);
  write(state, own, below_cell);
  perhaps_all(state, step);
  return state;
}

// A server drops the writes of a client that it knows to be gone, so only a cut link or a cache
// manager lets one land on another client's. A disk call that has begun may still add to the size.
void FileModel::note_stragglers(const Step& step) {
  for (const Exchange* each : step.exchanges) {
    const Call& call = each->call;
    if (each->result.ok() || (!call.grows() && call.verb != Verb::resize)) continue;
    stragglers_.push_back(straggler_of(call));
    if (!step.links_were_cut && call.route != Route::cached) stragglers_.back().cells.reset();
  }
}

void FileModel::step(const Step& step) {
  State any = states_.front();
  for (const State& state : states_) any.admit(state);
  for (const Exchange* each : step.exchanges) {
    const auto own = [&](const Straggler& other) { return other.caller == each->call.caller; };
    if (succeeded(each, Verb::resize)) std::erase_if(stragglers_, own);
    for (Straggler& straggler : stragglers_) {
      if (succeeded(each, Verb::write) && own(straggler)) straggler.cells &= ~each->call.cells();
    }
  }
  for (State& state : states_) advance(state, step);
  for (size_t i = 0; i < states_.size(); ++i) {
    for (size_t which = 0; which < states_[i].resizes_in_doubt.size(); ++which)
      states_.push_back(resized_late(states_[i], which, step));
  }
  note_stragglers(step);
  for (State& state : states_) {
    std::erase_if(state.resizes_in_doubt, [&](const Call& late) {
      return std::ranges::any_of(step.exchanges, [&](const Exchange* each) {
        return each->call.caller == late.caller && each->result.ok();
      });
    });
    cut_power(state, step);
    any.admit(state);
  }
  if (step.relaid) shapes_ = {shapes_.back()};
  for (const Exchange* each : step.exchanges) {
    if (succeeded(each, Verb::read)) check_read(*each, any);
  }
}

void FileModel::check_read(const Exchange& read, const State& any) const {
  const Cells cells = read.call.cells();
  const int64_t size = setup_.cell_size;
  int64_t least = 0;
  int64_t most = 0;
  std::string wrong;
  for (int cell = 0; cell < cell_count && wrong.empty(); ++cell) {
    if (!cells[cell]) continue;
    least += std::clamp<int64_t>(any.least_size - cell * size, 0, size);
    most += std::clamp<int64_t>(any.most_size - cell * size, 0, size);
    wrong = misfit_of(cell, read.result.seen[cell], any.now[cell]);
  }
  if (wrong.empty() && (read.result.value < least || read.result.value > most))
    wrong = fmt::format("it has {} bytes instead of {} to {}", read.result.value, least, most);
  if (!wrong.empty()) throw Violation(fmt::format("data: read #{}: {}", read.call.number, wrong));
}

std::string FileModel::misfit(const State& state, const Result& seen) const {
  for (int cell = 0; cell < cell_count; ++cell) {
    std::string wrong = misfit_of(cell, seen.seen[cell], state.now[cell]);
    if (!wrong.empty()) return wrong;
  }
  // A relayout copies data and no reservations.
  if (seen.stored_bytes < state.reserved && !may_be_relaid(seen.handle)) {
    return fmt::format("it takes {} bytes of disk space, but {} were preallocated",
                       seen.stored_bytes, state.reserved);
  }
  if (state.least_size <= seen.value && seen.value <= state.most_size) return "";
  return fmt::format("it has {} bytes instead of {} to {}", seen.value, state.least_size,
                     state.most_size);
}

void FileModel::observe(const Result& seen) {
  Result whole = seen;
  for (int64_t cell = seen.value / setup_.cell_size; cell < cell_count; ++cell)
    whole.seen[cell] |= zeros;
  State known{whole.seen, whole.seen, seen.value,
              seen.value, seen.value, may_be_relaid(seen.handle) ? 0 : seen.value};
  std::string wrong;
  bool fits = false;
  for (const State& state : states_) {
    if (const std::string why = misfit(state, whole); !why.empty()) {
      wrong += (wrong.empty() ? "" : "; or ") + why;
      continue;
    }
    fits = true;
    for (int cell = 0; cell < cell_count; ++cell) known.on_disk[cell] |= state.on_disk[cell];
    known.least_size_on_disk = std::min(known.least_size_on_disk, state.least_size_on_disk);
    known.reserved = std::min(known.reserved, state.reserved);
  }
  if (!fits) throw Violation(fmt::format("data: file {}: {}", seen.handle.file, wrong));
  if (std::ranges::count(shapes_, seen.handle.shape) == 0)
    throw Violation(fmt::format("file {} has the wrong layout", seen.handle.file));
  shapes_ = {seen.handle.shape};
  id_ = seen.handle.id;
  states_ = {known};
  stragglers_.clear();
}

}  // namespace clf::faults
