// What `clf exec` does before and after a command whose files stay at their own paths.
#pragma once

#include <cstdint>
#include <string>

#include "storage_service/protocol/records.hpp"
#include "tools/hosts/data_directory.hpp"
#include "tools/terminal/command_line.hpp"

namespace clf {

inline constexpr Option buffer_option{
    "buffer", nullptr,
    "write new files to the servers' disks first, and drain them to their paths"};

// Puts into this environment what the MPI programs of a `clf exec` need to know. `job` is the id
// under which they report what clf has served.
void export_job_variables(Backing backing, uint64_t job);

// What a script gets that has asked for buffered files: direct ones, with a warning, if this host
// has no I/O server. Only a server tells its host's path calls which names are pending.
Backing backing_for_script(const DataDirectory& directory);

// Another service does not know the pending files of an enclosing `clf exec --buffer`, so those
// must reach their paths before this job starts. `own_directory` is empty if it will be a new one.
void drain_enclosing_job(const std::string& own_directory);

// Throws if the job has moved or deleted its service's directory. No mark is left there to tell
// that files are pending.
void require_own_directory(const DataDirectory& directory);

// Says so if the service is a standing one that may not open the files of the working directory.
void warn_if_unserved(const DataDirectory& directory);

// One line on how much clf has served for `job`. It does not fail.
std::string describe_use(const std::string& config_path, uint64_t job);

}  // namespace clf
