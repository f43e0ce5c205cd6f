#include "storage_service/rpc/link_pool.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "storage_service/config/config.hpp"

namespace clf {
namespace {

// A client can always bypass a cache manager, so waiting long for one gains nothing.
constexpr std::chrono::milliseconds max_cache_timeout{10'000};

}  // namespace

LinkPool::LinkPool(const Key& key, std::chrono::milliseconds timeout, TransportSettings settings)
    : key_(key), timeout_(timeout), settings_(std::move(settings)), process_(::getpid()) {}

void LinkPool::ReturnToPool::operator()(Link* link) const {
  std::unique_ptr<Link> owned(link);
  const MutexLock lock(pool->mutex_);
  if (process != pool->process_) return;
  if (link->unfinished()) pool->unfenced_[key.first].push_back(link->id());
  if (key.first == -1 && !link->reusable()) ++pool->lost_manager_links_;
  std::vector<Idle>& idle = pool->idle_[key];
  // The manager counts a file as open for as long as the connection that opened it lasts.
  const bool spare = key.first != -1 && !key.second && idle.size() >= max_idle_message_links;
  if (link->reusable() && !spare) idle.push_back({std::move(owned), incarnation});
}

LinkPool::Lease LinkPool::take_idle(const ReturnToPool& deleter) {
  const MutexLock lock(mutex_);
  // After a fork, the parent's connections must be neither used nor shut down.
  if (std::exchange(process_, deleter.process) != deleter.process) {
    inherited_.push_back(std::exchange(idle_, {}));
  }
  for (auto& links = idle_[deleter.key]; !links.empty();) {
    Idle idle = std::move(links.back());
    links.pop_back();
    if (idle.incarnation == deleter.incarnation) return {idle.link.release(), deleter};
  }
  return {nullptr, deleter};
}

LinkPool::Lease LinkPool::fenced(Lease lease) {
  const int32_t daemon = lease.get_deleter().key.first;
  MutexLock lock(mutex_);
  const auto found = unfenced_.find(daemon);
  if (found == unfenced_.end() || found->second.empty()) return lease;
  const FenceRequest fence{{}, found->second};
  lock.unlock();
  lease->call(fence);
  lock.lock();
  for (const uint64_t connection : fence.connections) std::erase(found->second, connection);
  return lease;
}

LinkPool::Lease LinkPool::to_server(const ServerAddress& server,
                                    std::optional<Transport> transport) {
  const ReturnToPool deleter{this,
                             {server.cache ? -2 - server.index : server.index, transport},
                             server.incarnation,
                             ::getpid()};
  if (Lease lease = take_idle(deleter)) return fenced(std::move(lease));
  const std::string name =
      fmt::format("{} {}", server.cache ? "cache manager" : "I/O server", server.index);
  if (server.address.empty()) throw Error(Code::unreachable, name + " is not running");
  const ConnectOptions options{.transport = transport.value_or(Transport::tcp),
                               .payloads = transport.has_value(),
                               .settings = settings_};
  return fenced({new Link(name, server, key_, options,
                          server.cache ? std::min(timeout_, max_cache_timeout) : timeout_),
                 deleter});
}

LinkPool::Lease LinkPool::to_manager(const std::function<std::string()>& find_address) {
  const ReturnToPool deleter{this, {-1, std::nullopt}, 0, ::getpid()};
  while (Lease lease = take_idle(deleter)) {
    if (lease->alive()) return fenced(std::move(lease));
    delete lease.release();
    ++lost_manager_links_;
  }
  return fenced(
      {new Link("metadata manager", {.address = find_address()}, key_, {Transport::tcp}, timeout_),
       deleter});
}

void LinkPool::note_abandoned_growth(uint64_t file) {
  const MutexLock lock(mutex_);
  growing_files_.insert(file);
}

bool LinkPool::has_abandoned_growth(uint64_t file) {
  const MutexLock lock(mutex_);
  return growing_files_.contains(file);
}

LinkPool::Lease reach_manager(LinkPool& links, const std::string& config_path) {
  try {
    return links.to_manager([&] {
      std::string address = read_config(config_path).manager;
      if (address.empty()) throw Error(Code::unreachable, "it names no metadata manager");
      return address;
    });
  } catch (const Error& error) {
    if (error.code() != Code::unreachable) throw;
    throw error.within("no clf service is running for " + config_path + " (see `clf start`)");
  }
}

}  // namespace clf
