// Decides a start's settings and placement, from its options and what the directory holds.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "storage_service/config/config.hpp"
#include "tools/hosts/placement.hpp"
#include "tools/hosts/slurm.hpp"
#include "tools/process/mpiexec.hpp"

namespace clf {

// An option that is unset keeps the value that the directory has.
struct StartOptions {
  std::optional<int> servers;
  Hosts hosts;  // From a host file.
  std::optional<std::string> storage;
  std::optional<std::string> interface;
  std::optional<Transport> transport;
  std::optional<int> cache_managers;
  std::optional<int64_t> cache_memory;
  std::optional<LogLevel> log_level;
  std::optional<std::vector<std::string>> served;
  std::optional<Allocation> allocation;
  // The nodes of a PBS or LSF job, if there is neither a host file nor a Slurm allocation.
  Hosts batch_nodes;
  // Launches daemons outside Slurm, in the place of the default one.
  std::optional<Mpiexec> mpiexec;
  // A job's hosts are for its ranks, and need not include those of an existing service.
  bool for_job = false;
  // Unset for a service that is not meant to store data.
  bool warns_of_tmpfs = true;
  // Called before the first daemon starts, if none is running.
  std::function<void()> on_cold_start;

  // The hosts of the host file, or else of the batch job. Empty for this host alone.
  Hosts offered_hosts() const;
};

// A directory for Config::served: absolute and free of links. Throws if it is none on this host, or
// if clf.conf could not hold its name.
std::string parse_served_directory(const std::string& text);

// The directory's settings with the options applied. Throws if these do not fit the stored data.
Config plan_config(const DataDirectory& directory, const std::optional<Placement>& recorded,
                   const StartOptions& options);

// A new name in TMPDIR.
std::string new_local_storage();

// The placement of a new service.
Placement first_placement(const Config& config, const StartOptions& options);

// The placement of an existing service, whose servers keep their hosts. If it is known to be
// stopped, the launcher and the hosts without a server are taken from `options`.
Placement next_placement(const Placement& recorded, const StartOptions& options);

// Whether it is known, without asking any host, that no daemon runs.
bool is_known_stopped(const Placement& placement);

// All daemons must agree on the cache. Throws if those that run have other settings than `config`.
void require_same_cache(const DataDirectory& directory, const Placement& running,
                        const Config& config);
// Throws if `config` serves other directories than clf.conf does, which running daemons have read.
void require_same_served(const DataDirectory& directory, const Config& config);

}  // namespace clf
