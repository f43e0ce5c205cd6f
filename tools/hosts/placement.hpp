// DIR/clf.placement: which daemons a service has, and where they run and keep their data. It is
// apart from clf.conf, which a user may edit while they run.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "tools/hosts/data_directory.hpp"
#include "tools/hosts/host_file.hpp"

namespace clf {

struct Placement {
  enum class State {
    unfinished,  // No start has succeeded yet, so some folders may not exist.
    started,
    stopped,  // No daemon runs. Only kept with hosts, whose locks cannot be seen from here.
  };

  State state = State::unfinished;
  int servers = 0;
  int cache_managers = 0;
  int64_t cache_memory = 0;
  // Empty for a service on this host alone. The order and the `servers` fix each daemon's host.
  Hosts hosts;
  // The same path on every host. Empty for the DataDirectory, which may thus be moved.
  std::string storage;
  // The host of the last start, if `storage` is set and all `hosts` are loopback. Other hosts may
  // see the directory, but not the data.
  std::string only_host;
  // The job whose steps hold the daemons. Empty if mpiexec launches them.
  std::string slurm_job;

  Daemons daemons() const;
  // Empty for this host.
  std::string host_of(const DaemonName& daemon) const;
  Storage storage_in(const DataDirectory& directory) const;
};

// Makes the path absolute. Throws if clf.placement could not hold it.
std::string parse_storage(std::string_view text);

// Nothing if no service was started there. Without the file, the daemons' folders tell it.
std::optional<Placement> read_placement(const DataDirectory& directory);
// Leaves a file with the same content alone. Without a `placement`, removes the file.
void write_placement(const DataDirectory& directory, const std::optional<Placement>& placement);

}  // namespace clf
