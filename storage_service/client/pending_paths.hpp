// A client's side of the drain queue, which protocol/drain_requests.hpp describes.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "storage_service/client/client.hpp"
#include "storage_service/protocol/drain_requests.hpp"

namespace clf {

// All paths are absolute and free of links. The job is the one that this process runs under.

// `with_content` asks the servers for a buffered file's size and time. If the name is pending under
// another path of its directory, as through a bind mount, this waits for the queue.
ResolvedPath resolve_pending(Client& client, const std::string& path, bool with_content);

// As QueueChangeRequest. After about a second of Queued::busy it returns Queued::must_wait.
Queued queue_change(Client& client, const SeenPath& from, const std::optional<SeenPath>& to,
                    bool no_replace = false);

// Returns when the entries in the scope that are queued now are done, and throws if one fails,
// or if the job has a loss.
// `progress` is called about once a second, and may throw to end the wait.
void await_drains(Client& client, DrainScope scope, const std::string& path,
                  const std::function<void(const DrainProgress&)>& progress = {});

// As in "2 files left, now 16 MiB of PATH".
std::string describe(const DrainProgress& progress);

PendingList list_pending(Client& client, bool forget_losses);

}  // namespace clf
