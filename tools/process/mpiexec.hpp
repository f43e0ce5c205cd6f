// Finds an MPI's launcher, and speaks its dialect.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/process/linked_mpi.hpp"

namespace clf {

// Writes host names to a file, one a line, and returns its path. That keeps a command line short.
using HostListWriter = std::function<std::string(const std::vector<std::string>& hosts)>;

struct Mpiexec {
  enum class Family {
    unknown,  // Gets Hydra's options, which are nearest to the standard's.
    hydra,    // That of MPICH, MVAPICH and Intel MPI.
    open_mpi,
  };

  std::string path;
  Family family = Family::unknown;
  std::string title;          // For a message.
  std::string mpich_version;  // Empty unless it says that it is MPICH's Hydra.

  // The words before a program that runs once on each host, unbound and in the root directory.
  // Ranks follow the order of `hosts`. A single host needs no list.
  std::vector<std::string> helper_words(const std::vector<std::string>& hosts,
                                        const HostListWriter& write_list) const;
  // The environment variable that tells a program its rank.
  std::string rank_variable() const;
  // The words before a job's program. `host_file` holds host_line()s, or is empty for this host.
  std::vector<std::string> job_words(int ranks, const std::string& host_file) const;
  std::string host_line(const std::string& host, int ranks) const;
};

// Whether a file name is one that an MPI gives its launcher.
bool is_mpiexec_name(std::string_view name);
// Those, and the launchers whose dialects clf does not speak.
bool is_launcher_name(std::string_view name);
// Runs the launcher, to learn what it is.
Mpiexec identify_mpiexec(const std::string& path);

// The one in PATH, for when the job's MPI is not known.
std::optional<Mpiexec> find_default_mpiexec();
Mpiexec default_mpiexec();
// The one that can start programs of that MPI: from its own installation, or else from PATH. Throws
// if there is none, since under another MPI's launcher each rank would run as a job of its own.
Mpiexec mpiexec_for(const LinkedMpi& linked);

// Takes out of "NAME=value" entries the hosts and the binding that are meant for a job's ranks.
void forget_rank_placement(std::vector<std::string>& environment);

}  // namespace clf
