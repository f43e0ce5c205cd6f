#include "storage_service/client/pending_paths.hpp"

#include "storage_service/client/job_use.hpp"
#include "storage_service/rpc/link.hpp"

namespace clf {
namespace {

void await(Client& client, AwaitDrainsRequest request,
           const std::function<void(const DrainProgress&)>& progress) {
  while (true) {
    const DrainProgress reached = client.ask_manager(request);
    if (reached.last == 0) return;
    request.last = reached.last;
    if (progress) progress(reached);
  }
}

}  // namespace

ResolvedPath resolve_pending(Client& client, const std::string& path, bool with_content) {
  return client.ask_manager(ResolvePathRequest{{}, path, with_content});
}

Queued queue_change(Client& client, const SeenPath& from, const std::optional<SeenPath>& to) {
  return client.ask_manager(QueueChangeRequest{{}, from, to, {}, job_id()});
}

void await_drains(Client& client, DrainScope scope, const std::string& path,
                  const std::function<void(const DrainProgress&)>& progress) {
  await(client, {.scope = scope, .path = path, .job = job_id()}, progress);
}

void await_whole_queue(Client& client, const std::function<void(const DrainProgress&)>& progress) {
  await(client, {}, progress);
}

PendingList list_pending(Client& client, bool forget_losses) {
  return client.ask_manager(ListPendingRequest{{}, forget_losses, job_id()});
}

}  // namespace clf
