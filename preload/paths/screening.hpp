// Decides, without the service, whether a call may concern one of clf's files, and only then asks
// the module. None of these changes errno.
#pragma once

#include <sys/types.h>

#include "preload/paths/interface.hpp"
#include "preload/paths/watch.hpp"

namespace clf::paths {

// Whether the last name of `path` may be pending. It makes no system call.
bool may_be_pending(const PendingFilter& filter, const char* path);

// Enters a call on those names among the host's CallsInFlight. It does nothing if one is null.
CallsInFlight::Entry announce(const char* path, const char* other_path);

// For a call that only looks at a file. `also_stored` lets it reach a file under --all.
Verdict locate(const Watch& watch, const Name& name, bool also_stored, StandIn& stand_in);
// Whether the stand-in is still what locate() took it for. A drain may have moved it since.
bool is_unmoved(const StandIn& stand_in);

// Waits until the real file system is ready for such a call.
Verdict prepare(const Watch& watch, const Name& name, const Intent& intent);
// The same for an open descriptor, of which only Intent::new_size and Intent::lists matter.
Verdict prepare(const Watch& watch, int descriptor, const Intent& intent);
// For a call that finds its own way to the files.
Verdict await_everything(const Watch& watch, const char* path);

// `flags` are those of unlinkat and renameat2.
Verdict remove_name(const Watch& watch, const Name& name, unsigned flags);
Verdict rename_name(const Watch& watch, const Name& from, const Name& to, unsigned flags);

}  // namespace clf::paths
