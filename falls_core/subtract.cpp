#include "falls_core/subtract.hpp"

#include "falls_core/builder.hpp"
#include "falls_core/cut.hpp"

namespace clf {
namespace {

// Adds the holes between the first and the last byte of `falls`.
void add_holes(FallsBuilder& out, const Falls& falls) {
  if (!falls.nested()) {
    if (falls.count == 1) return;
    out.add_run(falls.left + falls.length, falls.stride - falls.length, falls.stride,
                falls.count - 1);
    return;
  }
  const Range block{falls.block_lower(), falls.block_upper()};
  const FallsSet holes = complement(falls.inner, block);
  if (falls.count > 1) {
    FallsBuilder up_to_next_block;
    up_to_next_block.add_nested(0, holes, 0, 1);
    up_to_next_block.add_segment(block.upper, falls.stride - block.length());
    out.add_nested(falls.left, up_to_next_block.finish(), falls.stride, falls.count - 1);
  }
  out.add_nested(falls.left + falls.stride * (falls.count - 1), holes, 0, 1);
}

}  // namespace

FallsSet complement(const FallsSet& set, Range range) {
  const FallsSet inside = cut(set, range.lower, range.upper);
  FallsBuilder out;
  for (const Falls& falls : inside.members()) {
    out.add_segment(range.lower, falls.lower() - range.lower);
    add_holes(out, falls);
    range.lower = falls.upper();
  }
  out.add_segment(range.lower, range.length());
  return out.finish();
}

std::optional<FallsSet> subtract(const FallsSet& a, const FallsSet& b, int64_t budget) {
  if (b.weight() > budget) return std::nullopt;
  const Range range{a.lower(), a.upper()};
  return intersect(a, complement(b, range), range, budget);
}

}  // namespace clf
