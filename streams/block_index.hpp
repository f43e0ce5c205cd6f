// Where in the IB segment each byte of a rank's streams lies.
#pragma once

#include <cstdint>
#include <limits>

#include "streams/extent_list.hpp"
#include "streams/format.hpp"
#include "streams/huge_pages.hpp"
#include "streams/vp_range.hpp"

namespace clf::streams {

// Calls visit(run, its offset in the superblock) for the part of each directory entry that lies in
// `vp_range`, with VPs numbered from the range's first.
template <typename Visit>
void for_each_own_run(ByteSpan directory, const VpRange& vp_range, const Visit& visit) {
  for_each_run(directory, max_vps, [&](const Run& run, int64_t at) {
    const int64_t first = run.first_vp - vp_range.first;
    const int64_t own = std::max<int64_t>(first, 0);
    const int64_t count = std::min(first + run.count, vp_range.count) - own;
    if (count > 0)
      visit(Run{own, count, run.position, run.length}, at + (own - first) * run.length);
  });
}

// Neighbouring VPs that appear in exactly the same directory entries form a *band*, and are indexed
// as one. The bands' extents stay in file order, each linked to the next of its band, so building
// the index and reading in the order of writing both scan memory sequentially. A VP that overwrote,
// or whose reader jumps, gets a sorted list of its own.
class BlockIndex {
 public:
  // `directories` has one for each superblock. VPs are numbered from the range's first.
  BlockIndex(const VpRange& vp_range, std::span<const ByteSpan> directories);

  // The added block hides the same bytes in earlier blocks.
  void add(int64_t vp, Extent added) { list_of(vp).add(added); }

  // The first extent that ends after `position` and is not hidden, or one of length 0.
  Extent find(int64_t vp, int64_t position) {
    Member& member = members_[vp];
    if (member.list == none) {
      uint32_t number = member.latest;
      if (number == none || position < links_[number].extent.position) {
        number = bands_[member.band].first;
      }
      for (int step = 0; step < longest_walk; ++step, number = links_[number].next) {
        if (number == none) return {};
        if (position < links_[number].extent.end()) {
          member.latest = number;
          return links_[number].extent_of(vp);
        }
      }
    }
    return list_of(vp).find(position);
  }
  // After find(vp): how many VPs from `vp` on, from 1 to `most`, have their blocks side by side
  // with the one found. Their next searches start there too.
  int64_t count_adjacent(int64_t vp, int64_t most);
  // Prefetches for find(): the member first, and its link once the member has arrived.
  void prefetch_member(int64_t vp) const { __builtin_prefetch(&members_[vp]); }
  void prefetch_link(int64_t vp) const {
    if (members_[vp].latest != none) __builtin_prefetch(&links_[members_[vp].latest]);
  }

 private:
  static constexpr uint32_t none = std::numeric_limits<uint32_t>::max();
  static constexpr int longest_walk = 16;

  struct Link {
    Extent extent_of(int64_t member) const {
      const int64_t at =
          static_cast<int64_t>(extent.at) + (member - vp) * static_cast<int64_t>(extent.length);
      return Extent::of(extent.position, extent.end(), extent.superblock, at);
    }

    Extent extent;  // Of `vp`, the band's first VP. The others' bytes follow.
    uint32_t vp;
    uint32_t next;
  };

  struct Band {
    uint32_t vp;
    uint32_t first = none;  // In `links_`.
  };

  struct Member {
    uint32_t band = 0;
    uint32_t latest = none;  // The link at which the latest search ended.
    uint32_t list = none;    // In `lists_`. It replaces the band's links.
  };

  // Returns an estimate of the number of links.
  size_t form_bands(const VpRange& vp_range, std::span<const ByteSpan> directories);
  ExtentList& list_of(int64_t vp);

  LargeVector<Member> members_;
  LargeVector<Band> bands_;  // And one more, which starts after the last VP.
  LargeVector<Link> links_;
  std::vector<ExtentList> lists_;
};

}  // namespace clf::streams
