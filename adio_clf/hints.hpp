// The hints that clf understands: their values, their checks, and what they decide.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "adio_clf/group.hpp"
#include "adio_clf/info.hpp"
#include "rdma_transport/transport.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

enum class Direction : uint8_t { read, write };
enum class Switch : uint8_t { automatic, enable, disable };
enum class CollectiveMethod : uint8_t { automatic, disk_directed, two_phase, romio };

struct Hints {
  // These three take effect only at open.
  Striping striping;
  std::string layout;  // Empty: striped.
  std::optional<Transport> transport;

  int64_t cb_buffer_size = 0;  // 0 if it was not given.
  Switch cb_read = Switch::automatic;
  Switch cb_write = Switch::automatic;
  Switch view_io = Switch::automatic;
  Sieving sieving = Sieving::automatic;
  Switch write_behind = Switch::automatic;
  CollectiveMethod collective = CollectiveMethod::automatic;
  // Those that only tune ROMIO's generic methods, spelt as ROMIO reads them.
  HintList romio_tuning;
  // The program's promise to make no independent access. It is reported back, and clf needs none.
  std::optional<bool> no_independent_access;

  // Overrides those that are given, and passes over unknown keys. An error names hint and value.
  void apply(const HintList& given, const Config& config);
  // What the ranks must agree on.
  std::vector<Same> shared() const;

  bool generic_independent() const { return view_io == Switch::disable; }
  bool generic_collective() const;
  bool merged(Direction direction) const;
  int64_t window_size() const;

  // What ROMIO's generic methods are set up with. Empty if they are not in use.
  HintList for_generic_methods() const;
  // For MPI_File_get_info, once `striping`, `layout` and `transport` are those of the open file.
  HintList in_effect() const;
};

}  // namespace clf
