#include "storage_service/metadata/reaper.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "storage_service/metadata/manager_state.hpp"

namespace clf {
namespace {

using Clock = Deadline::clock;

// How long a stop waits for removals, which is enough for a running server to answer.
constexpr std::chrono::seconds stop_timeout{1};

void postpone(const Error& error) {
  spdlog::warn("the space of a deleted file is not freed yet: {}", error.what());
}

// Returns those that are gone, and calls `progress` after each.
template <typename Progress>
std::vector<SubfileId> remove_at(Link& server, const std::vector<SubfileId>& orphans,
                                 Progress progress) {
  for (const SubfileId& orphan : orphans) server.send(RemoveSubfileRequest{{}, orphan});
  std::vector<SubfileId> removed;
  for (const SubfileId& orphan : orphans) {
    try {
      server.receive<Done>();
      removed.push_back(orphan);
    } catch (const Error& error) {
      if (server.broken()) throw;
      postpone(error);
    }
    progress();
  }
  return removed;
}

}  // namespace

Reaper::~Reaper() {
  MutexLock lock(state_.mutex);
  const auto idle = [this] {
    return std::ranges::all_of(
        servers_, [](const auto& each) { return each.second.done == each.second.wanted; });
  };
  progress_.wait_for(lock, stop_timeout, idle);
  stop_.request_stop();
  progress_.wait(lock, idle);
}

void Reaper::wake(int32_t index) {
  Server& server = servers_[index];
  if (server.done == server.wanted) {
    loop_.spawn([this, index, &server] { run(index, server); }, stop_.get_token());
    server.last_progress = Clock::now();
  }
  server.wanted = server.begun + 1;
}

void Reaper::await(const std::set<int32_t>& servers, MutexLock& lock) {
  std::vector<std::pair<const Server*, uint64_t>> passes;
  passes.reserve(servers.size());
  for (const int32_t index : servers) passes.emplace_back(&servers_[index], servers_[index].wanted);
  for (const auto& [server, pass] : passes) {
    while (server->done < pass && Clock::now() < server->last_progress + timeout_)
      progress_.wait_until(lock, server->last_progress + timeout_);
  }
}

void Reaper::await_all(MutexLock& lock) {
  std::set<int32_t> busy;
  for (const auto& [index, server] : servers_) {
    if (server.done < server.wanted) busy.insert(index);
  }
  await(busy, lock);
}

bool Reaper::has_freed_lately() const {
  return last_freed_ != Deadline() && Clock::now() < last_freed_ + timeout_;
}

void Reaper::run(int32_t index, Server& server) {
  MutexLock lock(state_.mutex);
  while (server.done < server.wanted) {
    server.begun = server.wanted;
    try {
      if (!stop_.stop_requested()) remove_all(index, server, lock);
    } catch (const std::exception&) {
      const Error error = current_error();
      postpone(error);
      if (error.code() == Code::timed_out) continue;
    }
    server.done = server.begun;
    progress_.notify_all();
  }
}

void Reaper::remove_all(int32_t index, Server& server, MutexLock& lock)
    CLF_THREAD_SAFETY(no_thread_safety_analysis) {
  Catalog& catalog = state_.catalog;
  for (SubfileId after;;) {
    const std::vector<SubfileId> orphans = catalog.subfiles().orphans_on(index, after);
    if (orphans.empty()) return;
    catalog.commits().sync_promised(lock);
    const ServerAddress address = state_.servers.at(index);
    const std::vector<SubfileId> removed = while_unlocked(lock, [&] {
      return remove_at(*state_.links.to_server(address, std::nullopt), orphans, [&] {
        const MutexLock relocked(state_.mutex);
        server.last_progress = Clock::now();
      });
    });
    if (!removed.empty()) last_freed_ = Clock::now();
    catalog.commits().await_writable(lock);
    catalog.transact([&]() REQUIRES(state_.mutex) {
      for (const SubfileId& orphan : removed) catalog.subfiles().forget_orphan(index, orphan);
    });
    state_.reserve.refill();
    if (orphans.size() < subfile_batch_size) return;
    after = orphans.back();
  }
}

}  // namespace clf
