// The service's directory for a job without --data, and the recovery of one that a job has left.
#pragma once

#include <string>
#include <vector>

#include "tools/service/drain.hpp"

namespace clf {

enum class JobDirectoryPlace {
  local,   // In TMPDIR, which other hosts seldom see.
  shared,  // In the working directory, where the ranks start.
  // The same, but hidden, and found again by job_directories(). If the working directory cannot be
  // written, the home directory takes its place.
  recoverable,
  // In TMPDIR, and found again only if a hint has had files buffered there.
  local_recoverable,
};
// Returns its path.
std::string make_job_directory(JobDirectoryPlace place);

// Another process may be removing it too.
void remove_job_directory(const DataDirectory& directory);

// This user's recoverable ones, of running jobs too.
std::vector<DataDirectory> job_directories();
// Whether it has the name of a recoverable one.
bool is_job_directory(const DataDirectory& directory);

enum class IfInUse { drain, skip };

// Finishes the drains of any service, starting its daemons if they are down. Unless it is a
// standing one or has jobs, it is then stopped, and a recoverable directory is removed.
Drained drain_directory(const DataDirectory& directory, const StartOptions& options,
                        IfInUse if_in_use);

// Calls drain_directory() for each of job_directories() whose job has ended. Throws if buffered
// files remain, since a new job would take their placeholders for its checkpoints.
void recover_job_directories(const StartOptions& options);

}  // namespace clf
