#include "storage_service/client/pending_paths.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "base/shown_text.hpp"
#include "storage_service/client/job_use.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {

ResolvedPath resolve_pending(Client& client, const std::string& path, bool with_content) {
  const ResolvePathRequest request{{}, path, with_content};
  ResolvedPath resolved = client.ask_manager(request);
  const auto directory =
      resolved.namesakes.empty() ? std::nullopt : real_status(directory_of(path), Detail::kind);
  if (!directory || std::ranges::count(resolved.namesakes, directory->identity.inode) == 0)
    return resolved;
  await_drains(client, DrainScope::all, {});
  return client.ask_manager(request);
}

Queued queue_change(Client& client, const SeenPath& from, const std::optional<SeenPath>& to,
                    bool no_replace) {
  // Most calls end within microseconds, but one that waits for a drain does not.
  using namespace std::chrono_literals;
  for (auto pause = 1ms; pause < 1s; pause *= 2) {
    const Queued queued =
        client.ask_manager(QueueChangeRequest{{}, from, to, {}, job_id(), no_replace});
    if (queued != Queued::busy) return queued;
    std::this_thread::sleep_for(pause);
  }
  return Queued::must_wait;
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

std::string describe(const DrainProgress& progress) {
  if (progress.files == 0) return "only renames and deletions are left";
  const int64_t mib = (progress.bytes_left + (1 << 20) - 1) >> 20;
  return fmt::format("{} left, now {}{}", counted(progress.files, "file"),
                     mib > 0 ? fmt::format("{} MiB of ", mib) : "", shown_name(progress.path));
}

PendingList list_pending(Client& client, bool forget_losses) {
  return client.ask_manager(ListPendingRequest{{}, forget_losses, job_id()});
}

}  // namespace clf
