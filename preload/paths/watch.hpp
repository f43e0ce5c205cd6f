// Tells whether this process's path calls need any attention now.
#pragma once

#include "base/pending_filter.hpp"

namespace clf::paths {

struct Watch {
  const PendingFilter* pending = nullptr;  // Set while the service has something to drain.
  bool stored = false;                     // The job runs under --all.
  bool in_tool = false;  // The process is `clf`, which only waits for the names that it uses.

  explicit operator bool() const { return pending != nullptr || stored; }
};

// Empty for a null path, and for the module's own calls. Safe in a signal handler, and keeps errno.
Watch watch_for(const char* path);

// The host's, whether or not anything is pending. Null where watch_for() is always empty.
CallsInFlight* calls_in_flight();
// PendingFilter::claims, or 0 without a filter. Both keep errno.
uint64_t claims_so_far();

// Unlike getpid(), it makes no system call. The child of a vfork gets its parent's.
pid_t own_pid();

// The absolute path that CLF_CONFIG has named.
const char* watched_config();
// Whether `path` leads to that file.
bool is_watched_config(const char* path);

// Whether that is the last name of the service's directory, in a process other than clf's own.
bool is_watched_directory(std::string_view name);

// Marks the calling thread as being inside the module, or no longer.
void set_in_module(bool inside);

}  // namespace clf::paths
