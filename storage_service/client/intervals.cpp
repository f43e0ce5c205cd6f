#include "storage_service/client/intervals.hpp"

#include <algorithm>

#include "falls_core/cut.hpp"
#include "falls_core/encoding.hpp"
#include "storage_service/protocol/subfile_requests.hpp"
#include "storage_service/view_io/view_state.hpp"

namespace clf {
namespace {

// The limit on the weight of all ranks' descriptions together.
constexpr int64_t max_group_weight = int64_t{1} << 24;
constexpr int64_t base_budget = 4096;
constexpr int64_t budget_per_member = 16;

FallsSet hull(const FallsSet& set) {
  return FallsSet::segment(set.lower(), set.upper() - set.lower());
}

FallsSet ascending_cover(const FallsSet& set) {
  return set.order() == Order::ascending ? set : hull(set);
}

int64_t budget_for(const FallsSet& a, const FallsSet& b) {
  return base_budget + budget_per_member * (std::min(a.weight(), max_group_weight) +
                                            std::min(b.weight(), max_group_weight));
}

}  // namespace

Bytes Intervals::describe(const View& view, int32_t ranks) {
  const FallsSet& bytes = view.state().bytes();
  return encode_all(bytes.weight() > max_group_weight / ranks ? hull(bytes)
                                                              : ascending_cover(bytes));
}

Intervals::Intervals(View own, std::span<const ByteSpan> others)
    : own_(std::move(own)), bytes_(ascending_cover(own_.state().bytes())) {
  // Often all ranks have one view.
  std::vector<ByteSpan> distinct(others.begin(), others.end());
  std::ranges::sort(distinct, std::ranges::lexicographical_compare);
  distinct.erase(std::unique(distinct.begin(), distinct.end(), std::ranges::equal), distinct.end());
  for (const ByteSpan description : distinct) {
    ByteReader reader(description);
    const FallsSet other = get_falls(reader);
    const Range everywhere{0, max_offset};
    if (auto shared = intersect(bytes_, other, everywhere, base_budget)) {
      if (!shared->empty()) overlaps_.push_back({{}, std::move(*shared), everywhere});
    } else {
      overlaps_.push_back({other, {}, {}});
    }
  }
}

// The whole tiles around an access, so that one evaluation serves all accesses to them.
Range Intervals::worth_evaluating(Range access, Range in_file) const {
  const ViewState& view = own_.state();
  if (view.bytes().order() != Order::ascending) return in_file;
  const Range tiles = view.tiles_of(access);
  const int64_t tile_size = view.pattern().size();
  return offsets_spanned(bytes_, {tiles.lower * tile_size, tiles.upper * tile_size});
}

void Intervals::evaluate(Overlap& overlap, Range in_file) const {
  if (overlap.known.contains(in_file)) return;
  if (auto shared = intersect(bytes_, overlap.other, in_file, budget_for(bytes_, overlap.other))) {
    overlap.shared = std::move(*shared);
    overlap.known = in_file;
  }
}

FallsSet Intervals::shared_in(int64_t view_offset, int64_t length) {
  const FallsSet& view = own_.state().bytes();
  // What lies outside the view is left for the access itself to refuse.
  if (length <= 0 || view_offset < 0 || view_offset > view.size() - length) return {};
  const Range access{view_offset, view_offset + length};
  Range in_file = offsets_spanned(view, access);
  if (view.order() != Order::ascending) {
    const FallsSet part = slice(view, access.lower, access.upper);
    in_file = {part.lower(), part.upper()};
  }

  Range shared{max_offset, 0};
  const MutexLock lock(mutex_);
  for (Overlap& overlap : overlaps_) {
    if (!overlap.known.contains(in_file)) {
      evaluate(overlap, worth_evaluating(access, in_file));
      evaluate(overlap, in_file);
    }
    Range found = in_file;
    if (overlap.known.contains(in_file)) {
      const int64_t first = overlap.shared.index_of(in_file.lower);
      const int64_t last = overlap.shared.index_of(in_file.upper);
      if (first == last) continue;
      found = offsets_spanned(overlap.shared, {first, last});
    }
    shared = {std::min(shared.lower, found.lower), std::max(shared.upper, found.upper)};
  }
  if (shared.lower >= shared.upper) return {};
  // The private bytes in between conflict with nobody's, so they need not be taken out.
  const FallsSet claimed = cut(bytes_, shared.lower, shared.upper);
  return claimed.weight() <= IntervalClaim::max_weight ? claimed : hull(claimed);
}

}  // namespace clf
