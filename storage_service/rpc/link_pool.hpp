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
  // A server's index, -1 for the metadata manager, or less for a cache manager; and the back end,
  // or none for messages only.
  using Shelf = std::pair<int32_t, std::optional<Transport>>;

  struct GiveBack {
    LinkPool* pool = nullptr;
    Shelf shelf;
    uint64_t incarnation = 0;
    pid_t process = 0;
    void operator()(Link* link) const;
  };

 public:
  // For each server. A burst of calls would otherwise keep its connections for good.
  static constexpr size_t max_idle_message_links = 32;

  // Goes back to the pool if it is still reusable, and is closed otherwise. What was sent through a
  // closed one cannot overtake what is sent through a later lease.
  using Lease = std::unique_ptr<Link, GiveBack>;

  LinkPool(const Key& key, std::chrono::milliseconds timeout, int servers,
           TransportSettings settings = {});

  // With a transport the link has a staging area, and without one it carries only messages.
  Lease to_server(const ServerAddress& server, std::optional<Transport> transport);
  // `find_address` is called if a new connection is needed, since the manager may have restarted.
  Lease to_manager(const std::function<std::string()>& find_address);

  // How many connections to the manager have been lost so far, with the holds that they had.
  uint64_t lost_manager_links() const { return lost_manager_links_; }

  // What calls that have failed may still do, at daemons that a later call does not fence.
  struct LooseEnds {
    std::atomic<uint64_t> cuts = 0;         // Truncations that the manager has not answered.
    std::atomic<uint64_t> fenced_cuts = 0;  // Those of them that it can no longer decide.
  };
  LooseEnds& loose_ends() { return loose_ends_; }
  // For the file with that id: a disk call that was given up may yet make it longer.
  void note_loose_growth(uint64_t file);
  bool has_loose_growth(uint64_t file);

 private:
  struct Idle {
    std::unique_ptr<Link> link;
    uint64_t incarnation;
  };

  Lease take_idle(const GiveBack& way);
  Lease fenced(Lease lease);

  Key key_;
  std::chrono::milliseconds timeout_;
  int64_t staging_size_;
  TransportSettings settings_;
  LooseEnds loose_ends_;
  std::atomic<uint64_t> lost_manager_links_ = 0;

  Mutex mutex_;
  pid_t process_ GUARDED_BY(mutex_);
  std::map<Shelf, std::vector<Idle>> idle_ GUARDED_BY(mutex_);
  std::vector<decltype(idle_)> inherited_ GUARDED_BY(mutex_);
  // By daemon, as in Shelf: connections that were given up, and that it has yet to hear of.
  std::map<int32_t, std::vector<uint64_t>> given_up_ GUARDED_BY(mutex_);
  std::set<uint64_t> growing_files_ GUARDED_BY(mutex_);
};

// The manager that the configuration names now. The error says how to start one.
LinkPool::Lease reach_manager(LinkPool& links, const std::string& config_path);

}  // namespace clf
