#include "falls_core/cut.hpp"

#include <algorithm>

#include "falls_core/cursor.hpp"

namespace clf {
namespace {

void add_part_of_block(FallsBuilder& out, const Falls& falls, int64_t block, int64_t first,
                       int64_t last, int64_t shift) {
  const int64_t start = shift + (falls.left + block * falls.stride);
  if (falls.nested()) {
    add_slice(out, falls.inner, first, last, start);
  } else {
    out.add_segment(start + first, last - first);
  }
}

}  // namespace

void add_slice(FallsBuilder& out, const Falls& falls, int64_t first, int64_t last, int64_t shift) {
  int64_t block = first / falls.length;
  const int64_t head = first % falls.length;
  const int64_t last_block = last / falls.length;
  const int64_t tail = last % falls.length;
  if (block == last_block) {
    if (head < tail) add_part_of_block(out, falls, block, head, tail, shift);
    return;
  }
  if (head > 0) add_part_of_block(out, falls, block++, head, falls.length, shift);
  out.add_blocks(falls, shift, block, last_block - block);
  if (tail > 0) add_part_of_block(out, falls, last_block, 0, tail, shift);
}

void add_slice(FallsBuilder& out, const FallsSet& set, int64_t first, int64_t last, int64_t shift) {
  if (first >= last) return;
  if (first == 0 && last == set.size()) {
    out.add_nested(shift, set, 0, 1);
    return;
  }
  if (!set.list().empty()) return out.add_part_of_list(set, first, last, shift);
  const auto members = set.members();
  for (size_t position = set.member_holding(first); set.size_before(position) < last; ++position) {
    const Falls& falls = members[position];
    const int64_t before = set.size_before(position);
    if (first <= before && before + falls.size() <= last) {
      out.add_blocks(falls, shift, 0, falls.count);
    } else {
      add_slice(out, falls, std::max<int64_t>(first - before, 0),
                std::min(last - before, falls.size()), shift);
    }
  }
}

FallsSet slice(const FallsSet& set, int64_t first, int64_t last) {
  if (first == 0 && last == set.size()) return set;
  FallsBuilder out;
  add_slice(out, set, first, last, 0);
  return out.finish();
}

FallsSet cut(const FallsSet& set, int64_t lower, int64_t upper) {
  return slice(set, set.index_of(lower), set.index_of(upper));
}

FallsSet select(const FallsSet& set, const FallsSet& indices) {
  if (set.dense()) return indices.shifted(set.lower());
  FallsBuilder out;
  for_each_piece(Cursor(indices), [&](int64_t first, int64_t length) {
    add_slice(out, set, first, first + length, 0);
  });
  return out.finish();
}

}  // namespace clf
