// The hints that clf understands: their values, their checks, and what they decide.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "mpi_io/hints/given_hint.hpp"
#include "mpi_io/hints/info.hpp"
#include "mpi_io/runtime/agreement.hpp"
#include "mpi_io/runtime/statistics.hpp"
#include "rdma_transport/transport.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

enum class Switch : uint8_t { automatic, enable, disable };
enum class CollectiveMethod : uint8_t { automatic, disk_directed, two_phase, romio };

inline constexpr std::string_view selecting_hint = "romio_filesystem_type";
// Whether this value of it selects clf.
bool names_clf(std::string_view file_system);

inline constexpr std::string_view backing_hint = "clf_backing";
// Throws unless it is a value of that hint.
Backing parse_backing(std::string_view text);
std::string_view name_of(Backing backing);

// Whether two values differ at most in letter case, or in the spelling of a size.
bool same_hint_value(std::string_view a, std::string_view b);

enum class HintUse : uint8_t {
  own,  // clf acts on it.
  generic_methods,
  none,  // MPI or ROMIO defines it, and it changes nothing on clf.
  unknown,
};

// Whether the key is clf's own, so that no program gives it with another file system in mind.
bool is_clf_hint(std::string_view key);
bool is_striping_hint(std::string_view key);
HintUse use_of_hint(std::string_view key);
// The known key that `key` is likely a misspelling of. Empty when none is close.
std::string_view similar_hint(std::string_view key);
// The complaint about an unknown key, with that suggestion.
std::string unknown_hint(std::string_view key);
// Why this front cannot do what a valid hint asks. Empty if it can.
std::string_view why_unavailable(const GivenHint& hint);

struct Hints {
  // These five take effect only at open.
  Backing backing = Backing::none;
  Striping striping;
  std::string layout;  // Empty: striped.
  std::optional<Transport> transport;
  // Set for a real file, whose striping hints are its file system's. They are reported as given:
  // PnetCDF pads a file to the unit, and a program may create its next file with these hints.
  std::optional<HintList> site_striping;

  std::optional<int64_t> cb_buffer_size;
  Switch cb_read = Switch::automatic;
  Switch cb_write = Switch::automatic;
  Switch view_io = Switch::automatic;
  Sieving sieving = Sieving::automatic;
  Switch write_behind = Switch::automatic;
  Switch summary = Switch::automatic;
  CollectiveMethod collective = CollectiveMethod::automatic;
  // Those that only tune ROMIO's generic methods, spelt as ROMIO reads them.
  HintList romio_tuning;
  // The program's promise to make no independent access. It is reported back, and clf needs none.
  std::optional<bool> no_independent_access;
  // clf_layout and cb_config_list, whose faults show only once they are used.
  GivenHint given_layout;
  GivenHint given_aggregators;

  // Overrides those that are given, and passes over unknown keys. A bad value of a clf_ hint is an
  // error. Any other is passed over, as ROMIO does, and the result has a warning for each.
  std::vector<std::string> apply(const GivenHints& given, const Config& config);
  // Makes `backing`, `striping` and `layout` those of the file.
  void describe_layout(const Ticket& file);
  // What the ranks must agree on.
  std::vector<CommonArgument> common() const;

  // Whether blocking calls of that kind use the generic methods.
  bool generic_independent() const { return view_io == Switch::disable; }
  bool generic_collective() const;
  bool wants_summary() const { return summary == Switch::enable; }
  // Whether the servers may merge the ranks' accesses.
  bool merged(Direction direction) const;
  int64_t window_size() const;

  // What ROMIO's generic methods are set up with. Empty if they are not in use.
  HintList for_generic_methods() const;
  // For MPI_File_get_info, once `striping`, `layout` and `transport` are those of the open file.
  HintList in_effect() const;
};

// Collective. As agree(), with the hints among the arguments. Of the ranks that have `warnings`
// from Hints::apply, the first prints its own.
void agree_on_hints(const Group& group, const FirstError& checks, const Hints& hints,
                    const std::vector<std::string>& warnings,
                    std::vector<CommonArgument> arguments);

}  // namespace clf
