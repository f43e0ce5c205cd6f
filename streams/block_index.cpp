#include "streams/block_index.hpp"

#include <algorithm>

namespace clf::streams {

BlockIndex::BlockIndex(const VpRange& vp_range, std::span<const ByteSpan> directories) {
  links_.reserve(form_bands(vp_range, directories));
  struct Tail {
    int64_t end = 0;
    uint32_t last = none;
  };
  LargeVector<Tail> tails(bands_.size());
  for (size_t superblock = 0; superblock < directories.size(); ++superblock) {
    for_each_own_run(directories[superblock], vp_range, [&](const Run& run, int64_t at) {
      const int64_t end = run.position + run.length;
      for (size_t band = members_[run.first_vp].band; bands_[band].vp < run.first_vp + run.count;
           ++band) {
        const uint32_t first = bands_[band].vp;
        const Link link{
            Extent::of(run.position, end, superblock, at + (first - run.first_vp) * run.length),
            first, none};
        Tail& tail = tails[band];
        if (run.position < tail.end || links_.size() == none) {
          // No later block of the band is linked either.
          tail.end = max_size;
          for (int64_t vp = first; vp < bands_[band + 1].vp; ++vp) add(vp, link.extent_of(vp));
          continue;
        }
        const auto number = static_cast<uint32_t>(links_.size());
        links_.push_back(link);
        (tail.last == none ? bands_[band].first : links_[tail.last].next) = number;
        tail = {end, number};
      }
    });
  }
}

size_t BlockIndex::form_bands(const VpRange& vp_range, std::span<const ByteSpan> directories) {
  if (vp_range.count >= none) {
    fail(Code::no_memory, "one rank cannot read the IB segment for 2^32 VPs; use more ranks");
  }
  std::vector<uint8_t> starts_band(vp_range.count + 1);
  starts_band.front() = starts_band.back() = 1;
  size_t runs = 0;
  for (const ByteSpan directory : directories) {
    for_each_own_run(directory, vp_range, [&](const Run& run, int64_t) {
      starts_band[run.first_vp] = starts_band[run.first_vp + run.count] = 1;
      ++runs;
    });
  }
  members_.resize(vp_range.count + 1);
  for (uint32_t vp = 0; vp < members_.size(); ++vp) {
    if (starts_band[vp] != 0) bands_.push_back({vp});
    members_[vp].band = static_cast<uint32_t>(bands_.size() - 1);
  }
  return runs + runs / 4;
}

ExtentList& BlockIndex::list_of(int64_t vp) {
  Member& member = members_[vp];
  if (member.list != none) return lists_[member.list];
  ExtentList& list = lists_.emplace_back();
  for (uint32_t number = bands_[member.band].first; number != none; number = links_[number].next) {
    list.add(links_[number].extent_of(vp));
  }
  member.list = static_cast<uint32_t>(lists_.size() - 1);
  return list;
}

int64_t BlockIndex::count_adjacent(int64_t vp, int64_t most) {
  const Member leader = members_[vp];
  if (leader.list != none) return 1;
  most = std::min(most, bands_[leader.band + 1].vp - vp);
  int64_t count = 1;
  for (; count < most && members_[vp + count].list == none; ++count) {
    members_[vp + count].latest = leader.latest;
  }
  return count;
}

}  // namespace clf::streams
