#include "storage_service/view_io/non_monotonic_view.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "falls_core/cut.hpp"

namespace clf {
namespace {

constexpr int64_t max_span = int64_t{2} << 20;

void refuse_overlapping_tiles(const ViewState& view, Range tiles) {
  const FallsSet first = view.pattern().shifted(view.displacement() + tiles.lower * view.period());
  for (int64_t i = 1; i < tiles.length() && i * view.period() < first.upper() - first.lower();
       ++i) {
    const FallsSet later = first.shifted(i * view.period());
    const FallsSet twice = intersect(first, later, {0, max_offset}, no_budget).value();
    if (!twice.empty()) {
      throw Error(Code::illegal_view,
                  fmt::format("the view's tiles overlap at file offset {}, since its period of {} "
                              "is shorter than its pattern",
                              twice.lower(), view.period()));
    }
  }
}

}  // namespace

void write_non_monotonic(const Subfiles& subfiles, const Access& access) {
  const Range range = access.range();
  const Range tiles = access.view.tiles_of(range);
  const int64_t tile_size = access.view.pattern().size();
  refuse_overlapping_tiles(access.view, tiles);
  for (int64_t tile = tiles.lower; tile < tiles.upper; ++tile) {
    const int64_t first = std::max(range.lower, tile * tile_size);
    const int64_t last = std::min(range.upper, (tile + 1) * tile_size);
    const Memory part{access.memory.base,
                      slice(access.memory.layout, first - range.lower, last - range.lower)};
    write_subfiles(subfiles, {*access.view.only_tile(tile), first - tile * tile_size, part, nullptr,
                              access.owner, access.sieving});
  }
}

int64_t read_non_monotonic(const Subfiles& subfiles, ViewState& whole, const Access& access) {
  const Range range = access.range();
  Bytes spanned;
  Bytes packed;
  int64_t step = max_span;
  for (int64_t at = range.lower; at < range.upper;) {
    const FallsSet part = slice(access.view.bytes(), at, std::min(at + step, range.upper));
    const int64_t span = part.upper() - part.lower();
    if (span > max_span) {
      step = part.size() / 2;
      continue;
    }
    spanned.resize(span);
    const Memory buffer = Memory::contiguous(spanned.data(), span);
    const int64_t got =
        read_subfiles(subfiles, {whole, part.lower(), buffer, nullptr, access.owner});
    packed.resize(part.index_of(part.lower() + got));
    gather({buffer.base - part.lower(), part}, 0, packed);
    scatter(access.memory, at - range.lower, packed);
    at += std::ssize(packed);
    if (std::ssize(packed) < part.size()) return at - range.lower;
    step = std::min(2 * step, max_span);
  }
  return range.length();
}

}  // namespace clf
