// One read or write of a run of view offsets, and the memory that holds its bytes.
#pragma once

#include <cstdint>

#include "falls_core/copy.hpp"
#include "storage_service/protocol/subfile_requests.hpp"
#include "storage_service/view_io/collective.hpp"
#include "storage_service/view_io/view_state.hpp"

namespace clf {

struct Access {
  ViewState& view;  // Ascending.
  int64_t view_offset;
  const Memory& memory;  // Not empty.
  const Collective* collective;
  uint64_t owner;  // Range locks that this owner holds do not block its writes.
  Sieving sieving = Sieving::automatic;

  Range range() const { return {view_offset, view_offset + memory.size()}; }
};

}  // namespace clf
