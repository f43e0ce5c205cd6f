// Keeps connections between calls. A call has its connections to itself, so threads never wait for
// each other, and a process with one thread has one connection to each daemon.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/rpc/link.hpp"

namespace clf {

// Safe for any number of threads. It must outlive its leases.
class LinkPool {
  // The daemon (an I/O server's index, -1 for the metadata manager, or -2 - i for cache manager i),
  // and the transport, or none for a link that carries only messages.
  using PoolKey = std::pair<int32_t, std::optional<Transport>>;

  struct ReturnToPool {
    LinkPool* pool = nullptr;
    PoolKey key;
    uint64_t incarnation = 0;
    pid_t process = 0;
    void operator()(Link* link) const;
  };

 public:
  // The limit for each server, or a burst of calls would keep its connections for good.
  static constexpr size_t max_idle_message_links = 32;

  // A borrowed link. It returns to the pool if it is reusable. Otherwise it is closed, and the next
  // lease fences it, so that its requests cannot overtake later ones.
  using Lease = std::unique_ptr<Link, ReturnToPool>;

  LinkPool(const Key& key, std::chrono::milliseconds timeout, TransportSettings settings = {});

  // With a transport the link can carry payloads, and without one only messages.
  Lease to_server(const ServerAddress& server, std::optional<Transport> transport);
  // `find_address` is called if a new connection is needed, since the manager may have restarted.
  Lease to_manager(const std::function<std::string()>& find_address);

  // How many connections to the manager have been lost so far, with the holds that they had.
  uint64_t lost_manager_links() const { return lost_manager_links_; }

  // Counts abandoned requests that may still take effect at a daemon that later calls do not fence.
  struct AbandonedRequests {
    std::atomic<uint64_t> truncations = 0;         // Truncations that the manager has not answered.
    std::atomic<uint64_t> fenced_truncations = 0;  // Those that it can no longer commit.
  };
  AbandonedRequests& abandoned() { return abandoned_; }
  // Notes that an abandoned request's disk call may yet make the file with that id longer.
  void note_abandoned_growth(uint64_t file);
  bool has_abandoned_growth(uint64_t file);

 private:
  struct Idle {
    std::unique_ptr<Link> link;
    uint64_t incarnation;
  };

  Lease take_idle(const ReturnToPool& deleter);
  Lease fenced(Lease lease);

  Key key_;
  std::chrono::milliseconds timeout_;
  TransportSettings settings_;
  AbandonedRequests abandoned_;
  std::atomic<uint64_t> lost_manager_links_ = 0;

  Mutex mutex_;
  pid_t process_ GUARDED_BY(mutex_);
  std::map<PoolKey, std::vector<Idle>> idle_ GUARDED_BY(mutex_);
  std::vector<decltype(idle_)> inherited_ GUARDED_BY(mutex_);  // From before a fork; never closed.
  // By daemon, as in PoolKey: the abandoned connections that have yet to be fenced.
  std::map<int32_t, std::vector<uint64_t>> unfenced_ GUARDED_BY(mutex_);
  std::set<uint64_t> growing_files_ GUARDED_BY(mutex_);
};

// Connects to the manager that the configuration names now. The error says how to start one.
LinkPool::Lease reach_manager(LinkPool& links, const std::string& config_path);

}  // namespace clf
