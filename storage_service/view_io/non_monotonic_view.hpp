// Accesses through views that are not ascending: a read-only pattern may name a byte twice, and the
// tiles of any pattern may reach into each other. Servers take only ascending views, so these are
// reduced to such.
#pragma once

#include <cstdint>

#include "storage_service/view_io/transfer.hpp"

namespace clf {

// Tile by tile. Throws Code::illegal_view, before it writes anything, if the tiles overlap.
void write_tangled(const Subfiles& subfiles, const Access& access);

// Reads the stretches of the file that the access lies in through `whole`, the view of every byte,
// and picks from them. Stops at the first byte that is past the end of the file.
int64_t read_tangled(const Subfiles& subfiles, ViewState& whole, const Access& access);

}  // namespace clf
