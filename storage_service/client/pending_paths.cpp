#include "storage_service/client/pending_paths.hpp"

#include "storage_service/client/job_use.hpp"
#include "storage_service/rpc/link.hpp"

namespace clf {

ResolvedPath resolve_pending(Client& client, const std::string& path, bool with_content) {
  return client.ask_manager(ResolvePathRequest{{}, path, with_content});
}

Queued queue_change(Client& client, const SeenPath& from, const std::optional<SeenPath>& to) {
  return client.ask_manager(QueueChangeRequest{{}, from, to, {}, job_id()});
}

void await_drains(Client& client, DrainScope scope, const std::string& path,
                  const std::function<void(const DrainProgress&)>& progress) {
  AwaitDrainsRequest request{.scope = scope, .path = path, .job = job_id()};
  while (true) {
    const DrainProgress reached = client.ask_manager(request);
    if (reached.last == 0) return;
    request.last = reached.last;
    if (progress) progress(reached);
  }
}

PendingList list_pending(Client& client, bool forget_losses) {
  return client.ask_manager(ListPendingRequest{{}, forget_losses, job_id()});
}

}  // namespace clf
