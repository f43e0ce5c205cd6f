// Path calls on buffered files, and on the names that the drain queue has yet to change.
#pragma once

#include "preload/path_module/session.hpp"
#include "preload/paths/interface.hpp"

namespace clf::paths {

// Each serves the Action of its name, and throws if the service or a drain fails.
Verdict locate_pending(Session& session, const Request& request);
Verdict await_name(Session& session, const Request& request);
Verdict await_directory(Session& session, const Request& request);
Verdict await_all(Session& session, const Request& request);
Verdict queue_name_change(Session& session, const Request& request);

}  // namespace clf::paths
