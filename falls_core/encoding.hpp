// Sets of nested FALLS as bytes, for the wire and for stored layouts.
//
// The encoding is the number of distinct sets in the tree, then those sets, inner ones first and
// the whole last; a set that is nested in many places appears once. A set is its number of members
// and then for each:
//
//   flags            1 if it repeats, plus 2 if it is nested
//   left             signed, less the left of the member before
//   length or inner  inner is the position of an earlier set
//   count, stride    only if it repeats; stride is signed
//
// A list is the number 0, a width of 1, 2 or 4, and a string. That has two little-endian numbers of
// that width for each segment: the gap since the one before, or since 0, and the length.
#pragma once

#include "base/bytes.hpp"
#include "falls_core/falls.hpp"

namespace clf {

void put_falls(ByteWriter& writer, const FallsSet& set);

// Takes time and memory in proportion to the bytes read, and charges the reader for the memory.
// Whatever the bytes are, the result is a valid set or an Error.
FallsSet get_falls(ByteReader& reader);

// The memory that get_falls charges for each member, listed or not, and for all of a set.
inline constexpr int64_t decoded_member_size = 56;
int64_t decoded_size(const FallsSet& set);

}  // namespace clf
