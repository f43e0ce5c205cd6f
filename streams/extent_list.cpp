#include "streams/extent_list.hpp"

#include <algorithm>
#include <span>

namespace clf::streams {
namespace {

using Extents = std::vector<Extent>;

// Merges two sorted lists. Where they overlap, `above` hides `below`.
Extents overlaid(std::span<const Extent> below, std::span<const Extent> above) {
  Extents shown;
  auto next = above.begin();
  int64_t done = 0;
  for (const Extent& extent : below) {
    for (done = std::max(done, extent.position); done < extent.end();) {
      if (next != above.end() && next->position <= done) {
        done = std::max(done, next->end());
        shown.push_back(*next++);
        continue;
      }
      const int64_t end = std::min(extent.end(), next == above.end() ? INT64_MAX : next->position);
      shown.push_back(Extent::of(done, end, extent.superblock,
                                 static_cast<int64_t>(extent.at) + done - extent.position));
      done = end;
    }
  }
  shown.insert(shown.end(), next, above.end());
  return shown;
}

// The visible parts of one or more extents, which are given oldest first. The result is sorted.
Extents flattened(std::span<const Extent> extents) {
  if (extents.size() == 1) return {extents.front()};
  const size_t half = extents.size() / 2;
  return overlaid(flattened(extents.first(half)), flattened(extents.subspan(half)));
}

}  // namespace

void ExtentList::add(Extent added) {
  const bool in_order =
      sorted_ == extents_.size() && (extents_.empty() || extents_.back().end() <= added.position);
  extents_.push_back(added);
  if (in_order) ++sorted_;
  // This keeps hidden extents from taking more memory than visible ones.
  if (extents_.size() > 2 * sorted_) sort_in();
}

Extent ExtentList::find(int64_t position) {
  if (sorted_ < extents_.size()) sort_in();
  const auto found = std::ranges::upper_bound(extents_, position, {}, &Extent::end);
  return found == extents_.end() ? Extent{} : *found;
}

void ExtentList::sort_in() {
  const Extents added = flattened(std::span(extents_).subspan(sorted_));
  extents_.resize(sorted_);
  const auto first = std::ranges::upper_bound(extents_, added.front().position, {}, &Extent::end);
  const auto last = std::ranges::lower_bound(extents_, added.back().end(), {}, &Extent::position);
  const Extents shown = overlaid({first, last}, added);
  // Only the difference in number moves the extents that follow.
  const auto reused = shown.begin() + std::min(last - first, std::ssize(shown));
  extents_.insert(extents_.erase(std::copy(shown.begin(), reused, first), last), reused,
                  shown.end());
  sorted_ = extents_.size();
}

}  // namespace clf::streams
