// Parts of a set of nested FALLS. The parts share the set's inner levels, so the cost follows the
// members that are kept and not their pieces.
#pragma once

#include <cstdint>

#include "falls_core/builder.hpp"
#include "falls_core/falls.hpp"

namespace clf {

// The bytes with indices in [first, last), which must lie within the set. They keep their offsets.
FallsSet slice(const FallsSet& set, int64_t first, int64_t last);
// The same, moved by `shift` and added to `out`.
void add_slice(FallsBuilder& out, const FallsSet& set, int64_t first, int64_t last, int64_t shift);
void add_slice(FallsBuilder& out, const Falls& falls, int64_t first, int64_t last, int64_t shift);

// The bytes of an ascending set with offsets in [lower, upper). They keep their offsets.
FallsSet cut(const FallsSet& set, int64_t lower, int64_t upper);

// The bytes of `set` whose indices are the offsets of `indices`, in the order of `indices`.
FallsSet select(const FallsSet& set, const FallsSet& indices);

}  // namespace clf
