#include "storage_service/cache/peers.hpp"

#include <spdlog/spdlog.h>

#include <tuple>

namespace clf {
namespace {

using namespace std::chrono_literals;

// Loads are asked for only when a block must go, so that idle managers stay silent.
constexpr auto load_lifetime = 1s;
constexpr auto backoff_after_failure = 60s;

// The margin keeps blocks from circling among managers that are all equally busy.
bool would_keep(const CacheLoad& load, int64_t age_ms) {
  return load.free_blocks > 0 || load.oldest_age_ms / 2 > age_ms + 1000;
}

}  // namespace

void Peers::update(const std::vector<ServerAddress>& managers) {
  const MutexLock lock(mutex_);
  peers_.resize(managers.size());
  for (size_t i = 0; i < managers.size(); ++i) {
    if (peers_[i].address.incarnation != managers[i].incarnation) peers_[i] = {managers[i]};
  }
}

template <typename Request>
std::optional<typename Request::Reply> Peers::ask(int32_t peer, const Request& request) {
  try {
    MutexLock lock(mutex_);
    const ServerAddress address = peers_.at(peer).address;
    lock.unlock();
    return links_.to_server(address, std::nullopt)->call(request);
  } catch (const std::exception& error) {
    spdlog::warn("doing without a peer: {}", error.what());
    note(peer, std::nullopt);
    return std::nullopt;
  }
}

void Peers::note(int32_t peer, std::optional<CacheLoad> load) {
  const MutexLock lock(mutex_);
  if (peer >= std::ssize(peers_)) return;
  peers_[peer].load = load;
  peers_[peer].ask_again = Clock::now() + (load ? load_lifetime : backoff_after_failure);
}

void Peers::refresh() {
  std::vector<int32_t> outdated;
  MutexLock lock(mutex_);
  const auto now = Clock::now();
  for (int32_t i = 0; i < std::ssize(peers_); ++i) {
    if (i == own_index_ || now < peers_[i].ask_again) continue;
    peers_[i].ask_again = now + backoff_after_failure;  // One thread asks for all.
    outdated.push_back(i);
  }
  lock.unlock();
  for (const int32_t peer : outdated) note(peer, ask(peer, CacheLoadRequest{}));
}

std::optional<int32_t> Peers::place(const KeepBlockRequest& block) {
  refresh();
  std::optional<int32_t> best;
  CacheLoad best_load;
  MutexLock lock(mutex_);
  for (int32_t i = 0; i < std::ssize(peers_); ++i) {
    const std::optional<CacheLoad>& load = peers_[i].load;
    if (!load || !would_keep(*load, block.age_ms) ||
        std::tie(load->free_blocks, load->oldest_age_ms) <=
            std::tie(best_load.free_blocks, best_load.oldest_age_ms))
      continue;
    best = i;
    best_load = *load;
  }
  lock.unlock();
  const auto reply = best ? ask(*best, block) : std::nullopt;
  if (!best || !reply) return std::nullopt;
  note(*best, reply->load);
  return reply->kept ? best : std::nullopt;
}

std::string Peers::take(int32_t peer, uint64_t token, bool wanted) {
  MutexLock lock(mutex_);
  if (peer >= std::ssize(peers_) || !peers_[peer].load) return {};
  lock.unlock();
  auto reply = ask(peer, TakeBlockRequest{{}, token, wanted});
  if (!reply) return {};
  note(peer, reply->load);
  return std::move(reply->bytes);
}

}  // namespace clf
