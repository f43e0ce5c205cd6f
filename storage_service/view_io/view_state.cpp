#include "storage_service/view_io/view_state.hpp"

#include <algorithm>

#include "base/checked.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/tiling.hpp"
#include "storage_service/protocol/records.hpp"
#include "storage_service/view_io/view.hpp"

namespace clf {
namespace {

// A pattern with more members than this is a list, which has no short period in common with a
// subfile, and which is worth dividing among the servers.
constexpr int64_t max_regular_weight = 256;
// Keeps the projection of a regular view to microseconds, and to about a kilobyte.
constexpr int64_t base_budget = 96;
constexpr int64_t budget_per_member = 4;
constexpr int64_t max_budgeted_weight = int64_t{1} << 24;

}  // namespace

void check_file_offset(int64_t offset) {
  if (offset < 0) throw Error(Code::invalid_argument, "the offset or size is negative");
  if (offset > max_file_size)
    throw Error(Code::overflow, "a file cannot be larger than 2^61 bytes");
}

ViewState::ViewState(int64_t displacement, FallsSet pattern, int64_t period)
    : displacement_(displacement),
      pattern_(std::move(pattern)),
      period_(period),
      bytes_(tile(pattern_, displacement, period)) {}

ViewState::ViewState(FallsSet tile, int64_t displacement)
    : displacement_(displacement),
      pattern_(std::move(tile)),
      period_(0),
      bytes_(pattern_.shifted(displacement)) {}

bool ViewState::is(int64_t displacement, const FallsSet& pattern, int64_t period) const {
  return displacement == displacement_ && period == period_ &&
         (pattern.identity() == pattern_.identity() ||
          (pattern.weight() <= max_regular_weight && pattern == pattern_));
}

Range ViewState::checked_range(int64_t view_offset, int64_t length) const {
  if (view_offset < 0) check_file_offset(view_offset);
  if (length == 0 || bytes_.empty()) return {};
  const int64_t end = checked_add(view_offset, length);
  check_file_offset(end > bytes_.size() ? max_offset : bytes_.offset_of(end - 1) + 1);
  return {view_offset, end};
}

Range ViewState::tiles_of(Range access) const {
  return {access.lower / pattern_.size(), (access.upper - 1) / pattern_.size() + 1};
}

std::shared_ptr<ViewState> ViewState::only_tile(int64_t tile) {
  const int64_t displacement = displacement_ + tile * period_;
  const MutexLock lock(mutex_);
  if (!last_tile_ || last_tile_->displacement_ != displacement) {
    last_tile_ = std::make_shared<ViewState>(pattern_, displacement);
  }
  return last_tile_;
}

Projection ViewState::unevaluated(const FallsSet& subfile) const {
  return {{0, bytes_.size()}, {}, {bytes_, subfile}};
}

Projection ViewState::evaluate(const FallsSet& subfile, Range valid) const {
  const int64_t budget =
      base_budget + budget_per_member * (std::min(pattern_.weight(), max_budgeted_weight) +
                                         std::min(subfile.weight(), max_budgeted_weight));
  const Range in_file = offsets_spanned(bytes_, valid);
  if (auto view_side = project(bytes_, subfile, in_file, budget)) {
    if (auto subfile_side = project(subfile, bytes_, in_file, budget)) {
      return {valid, std::move(*view_side), {std::move(*subfile_side)}};
    }
  }
  return unevaluated(subfile);
}

std::shared_ptr<const Projection> ViewState::projection(size_t index, const FallsSet& subfile,
                                                        Range access) {
  const MutexLock lock(mutex_);
  if (projections_.size() <= index) projections_.resize(index + 1);
  auto& cached = projections_[index];
  if (cached && cached->valid.contains(access)) return cached;

  // A list is mostly used for a single tile, so at first each server gets its part of that tile.
  // If the program goes on to others, the servers get the whole list, once.
  const Range tiles = tiles_of(access);
  Projection made;
  if (pattern_.weight() <= max_regular_weight) {
    made = evaluate(subfile, {0, bytes_.size()});
  } else if (!cached && tiles.length() == 1) {
    made = evaluate(subfile, {tiles.lower * pattern_.size(), tiles.upper * pattern_.size()});
  } else {
    made = unevaluated(subfile);
  }
  cached = std::make_shared<const Projection>(std::move(made));
  return cached;
}

int64_t View::to_file_offset(int64_t view_offset) const {
  const FallsSet& bytes = state_->bytes();
  if (bytes.empty()) return state_->displacement();
  if (view_offset < 0) throw Error(Code::invalid_argument, "the offset is negative");
  if (view_offset >= bytes.size()) throw_overflow();
  return bytes.offset_of(view_offset);
}

bool View::ascending() const {
  return state_->bytes().order() == Order::ascending;
}

Tiling View::tiling() const {
  return {state_->displacement(), state_->pattern(), state_->period()};
}

View View::part(const FallsSet& view_offsets) const {
  return View(std::make_shared<ViewState>(select(state_->bytes(), view_offsets), 0));
}

int64_t View::to_view_offset(int64_t file_offset) const {
  return state_->bytes().index_of(file_offset);
}

}  // namespace clf
