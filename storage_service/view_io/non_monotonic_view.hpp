// Splits accesses through non-monotonic views into ascending ones, which alone servers take. Such a
// view has a read-only pattern that names a byte twice, or tiles that interleave.
#pragma once

#include <cstdint>

#include "storage_service/view_io/subfile_io.hpp"

namespace clf {

// Writes tile by tile. Throws Code::illegal_view, before it writes anything, if the tiles overlap.
void write_non_monotonic(const Subfiles& subfiles, const Access& access);

// Reads the file ranges that the access spans through `whole`, the view of every byte, and picks
// the wanted bytes from them. Stops at the first byte that is past the end of the file.
int64_t read_non_monotonic(const Subfiles& subfiles, ViewState& whole, const Access& access);

}  // namespace clf
