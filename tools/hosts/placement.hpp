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
  // With a storage, and no hosts but loopback: where it was last started. Others may see the
  // directory.
  std::string only_host;
  // The job whose steps hold the daemons. Empty if mpiexec launches them.
  std::string slurm_job;

  Daemons daemons() const;
  // Empty for this host.
  std::string host_of(const DaemonName& daemon) const;
  Storage storage_in(const DataDirectory& directory) const;
};

// An absolute path that the record can hold.
std::string parse_storage(std::string_view text);

// Nothing if no service was started there. Without a record, it is taken from the daemons' folders.
std::optional<Placement> read_placement(const DataDirectory& directory);
// Does not write what is there already. With nothing, removes the record.
void write_placement(const DataDirectory& directory, const std::optional<Placement>& placement);

}  // namespace clf
