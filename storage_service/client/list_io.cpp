#include "storage_service/client/list_io.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/list_builder.hpp"

namespace clf {
namespace {

// Pieces in one access, which keeps its description small however long the list is.
constexpr size_t batch_size = size_t{1} << 16;

struct Piece {
  Range view_offsets;
  int64_t first;  // Its first byte's index in the memory.
};

std::vector<Piece> in_file_order(const View& view, std::span<const Range> ranges,
                                 const Memory& memory) {
  const int64_t limit = view.to_view_offset(max_file_size);
  std::vector<Piece> pieces;
  pieces.reserve(ranges.size());
  int64_t bytes = 0;
  for (const Range& range : ranges) {
    if (range.lower < 0 || range.upper < range.lower) {
      throw Error(Code::invalid_argument, "a piece has a negative offset or size");
    }
    if (range.upper > limit)
      throw Error(Code::overflow, "a piece lies beyond the largest file size");
    if (range.length() > 0) pieces.push_back({range, bytes});
    bytes = checked_add(bytes, range.length());
  }
  if (bytes != memory.size()) {
    throw Error(Code::invalid_argument,
                fmt::format("the file pieces have {} bytes, but the memory pieces {}", bytes,
                            memory.size()));
  }
  const auto start = [](const Piece& piece) { return piece.view_offsets.lower; };
  if (!std::ranges::is_sorted(pieces, {}, start)) std::ranges::sort(pieces, {}, start);
  return pieces;
}

// Returns the sum of move(a view of a batch, its memory), leaving out view offsets from `end` on.
template <typename Move>
int64_t in_batches(const View& view, std::span<const Piece> pieces, const Memory& memory,
                   int64_t end, Move move) {
  int64_t moved = 0;
  for (size_t done = 0; done < pieces.size(); done += batch_size) {
    ListBuilder offsets;
    FallsBuilder places;
    for (const auto& [range, first] :
         pieces.subspan(done, std::min(batch_size, pieces.size() - done))) {
      const int64_t length = std::clamp(end, range.lower, range.upper) - range.lower;
      offsets.add_segment(range.lower, length);
      add_slice(places, memory.layout, first, first + length, 0);
    }
    moved += move(view.part(offsets.finish()), Memory{memory.base, places.finish()});
  }
  return moved;
}

}  // namespace

void write_list(File& file, const View& view, std::span<const Range> ranges, const Memory& source) {
  const std::vector<Piece> pieces = in_file_order(view, ranges, source);
  const auto clash = std::ranges::adjacent_find(pieces, &Range::overlaps, &Piece::view_offsets);
  if (clash != pieces.end()) {
    throw Error(Code::invalid_argument,
                fmt::format("two pieces overlap at offset {}", clash[1].view_offsets.lower));
  }
  in_batches(view, pieces, source, max_offset, [&](const View& part, const Memory& memory) {
    file.write(part, 0, memory);
    return memory.size();
  });
}

int64_t read_list(File& file, const View& view, std::span<const Range> ranges,
                  const Memory& target) {
  const std::vector<Piece> pieces = in_file_order(view, ranges, target);
  const auto read = [&](const View& part, const Memory& memory) {
    return file.read(part, 0, memory);
  };
  const int64_t moved = in_batches(view, pieces, target, max_offset, read);
  if (moved == target.size()) return moved;
  // A read stops at the first byte past the end, and an overlapping piece may have started over.
  const auto clash = std::ranges::adjacent_find(pieces, &Range::overlaps, &Piece::view_offsets);
  if (clash == pieces.end()) return moved;
  return in_batches(view, pieces, target, view.to_view_offset(file.size()), read);
}

}  // namespace clf
