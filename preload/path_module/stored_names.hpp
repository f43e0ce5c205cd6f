// Path calls under --all, where a program's MPI-IO files are in clf under the names that it gave.
#pragma once

#include "preload/path_module/session.hpp"
#include "preload/paths/interface.hpp"

namespace clf::paths {

// Each serves the Action of its name, and throws if the service fails. A file in clf hides a local
// one of the same name, and both are removed or renamed together.
Verdict locate_stored(Session& session, const Request& request);
Verdict warn_of_open(Session& session, const Request& request);
Verdict truncate_stored(Session& session, const Request& request);
Verdict remove_stored(Session& session, const Request& request);
Verdict rename_stored(Session& session, const Request& request);

}  // namespace clf::paths
