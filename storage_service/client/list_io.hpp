// List I/O: any pieces of a view in one access. A list is an irregular view that is used once.
#pragma once

#include <cstdint>
#include <span>

#include "falls_core/intersect.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// `ranges` are view offsets, in any order. One after the other, they correspond to the bytes of
// the memory, of which there must be as many. `view` must be ascending.

// Pieces that overlap throw Code::invalid_argument, before anything is written.
void write_list(File& file, const View& view, std::span<const Range> ranges, const Memory& source);
// Returns how many of the bytes lie before the end of the file. The others' memory is untouched.
int64_t read_list(File& file, const View& view, std::span<const Range> ranges,
                  const Memory& target);

}  // namespace clf
