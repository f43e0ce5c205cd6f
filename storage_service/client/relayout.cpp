#include "storage_service/client/relayout.hpp"

#include <future>

#include "storage_service/client/data_copy.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {
namespace {

constexpr int64_t least_bytes_per_sync = int64_t{8} << 20;

// Syncs in the background while it copies, so that the final sync has little left to do.
void copy(File& from, File& to, int64_t size, int servers,
          const std::function<void(int64_t, int64_t)>& progress) {
  std::future<void> syncing;
  int64_t synced = 0;
  const auto sync_behind = [&](int64_t offset) {
    progress(offset, size);
    if (offset - synced < least_bytes_per_sync || offset == size) return;
    if (syncing.valid()) {
      if (syncing.wait_for(std::chrono::seconds(0)) != std::future_status::ready) return;
      syncing.get();
    }
    synced = offset;
    syncing = std::async(std::launch::async, &File::sync, &to);
  };
  FileData source(from);
  FileData sink(to);
  copy_data(source, sink,
            {.size = size, .sparse = true, .servers = servers, .progress = sync_behind});
  if (syncing.valid()) syncing.get();
  to.resize(size);
}

}  // namespace

void relayout(const std::shared_ptr<Client>& client, const std::string& path, const Layout& layout,
              const std::function<void(int64_t done, int64_t size)>& progress) {
  const LinkPool::Lease manager = reach_manager(client->links(), client->config_path());
  const RelayoutTickets tickets = manager->call(BeginRelayoutRequest{{}, path, layout});
  try {
    File from(client, tickets.from, {.writable = false});
    File to(client, tickets.to, {});
    const Attributes before = from.stat();
    copy(from, to, before.size, client->config().servers, progress);
    to.set_modified(before.modified_ns);
    to.sync();
  } catch (...) {
    try {
      manager->call(EndRelayoutRequest{{}, false});
    } catch (const Error&) {
      // The link is broken then, and the manager gives up with it.
    }
    throw;
  }
  manager->call(EndRelayoutRequest{{}, true});
}

}  // namespace clf
