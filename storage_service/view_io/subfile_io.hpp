// Moves the bytes of one access between memory and all of a file's servers at once.
#pragma once

#include <cstdint>

#include "storage_service/rpc/subfiles.hpp"
#include "storage_service/view_io/access.hpp"

namespace clf {

// After a failure, every server that still answers has finished with the access.
void write_subfiles(const Subfiles& subfiles, const Access& access);
// Returns the bytes that lie before the end of the file.
int64_t read_subfiles(const Subfiles& subfiles, const Access& access);

// Tells all servers not to wait for this rank. It is for collectives that set
// Collective::expected_everywhere.
void announce_absence(const Subfiles& subfiles, const Collective& collective, bool write);

// Whether an access to these view offsets sends anything to the subfile.
bool touches(const Subfiles& subfiles, size_t subfile, ViewState& view, Range access);

}  // namespace clf
