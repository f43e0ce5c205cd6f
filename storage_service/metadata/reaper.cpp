#include "storage_service/metadata/reaper.hpp"

#include <spdlog/spdlog.h>

#include <optional>
#include <system_error>

namespace clf {
namespace {

std::optional<Code> try_to_remove(LinkPool& links, const ServerAddress& server, SubfileId subfile) {
  try {
    links.to_server(server, std::nullopt)->call(RemoveSubfileRequest{{}, subfile});
    return std::nullopt;
  } catch (const std::exception& error) {
    spdlog::warn("the space of a deleted file is not freed yet: {}", error.what());
    return current_error().code();
  }
}

}  // namespace

Reaper::~Reaper() {
  std::unique_lock lock(mutex_);
  stopping_ = true;
  lock.unlock();
  for (auto& [server, queue] : queues_) {
    if (queue.thread.joinable()) queue.thread.join();
  }
}

std::vector<Orphan> Reaper::remove(const std::vector<Orphan>& orphans,
                                   const std::vector<ServerAddress>& servers) {
  std::unique_lock lock(mutex_);
  const auto removed = std::make_shared<std::vector<Orphan>>();
  std::map<const Queue*, uint64_t> last_of_ours;
  for (const Orphan& orphan : orphans) {
    Queue& queue = queues_[orphan.server];
    queue.server = servers.at(orphan.server);
    if (queue.removals.empty()) {
      if (queue.thread.joinable()) queue.thread.join();
      try {
        queue.thread = std::thread([this, &queue] { work_off(queue); });
      } catch (const std::system_error& error) {
        spdlog::warn("no thread can free the space of a deleted file: {}", error.what());
        continue;
      }
      queue.last_progress = Clock::now();
    }
    queue.removals.push_back({orphan, removed});
    last_of_ours[&queue] = queue.finished + queue.removals.size();
  }
  for (const auto& [queue, last] : last_of_ours) {
    while (queue->finished < last && Clock::now() < queue->last_progress + patience_)
      progress_.wait_until(lock, Clock::time_point(queue->last_progress + patience_));
  }
  return std::move(*removed);
}

void Reaper::work_off(Queue& queue) {
  std::unique_lock lock(mutex_);
  while (!stopping_ && !queue.removals.empty()) {
    const Removal removal = queue.removals.front();
    const ServerAddress server = queue.server;
    lock.unlock();
    const std::optional<Code> failure = try_to_remove(links_, server, removal.orphan.subfile);
    lock.lock();
    if (failure == Code::timed_out) continue;
    if (const auto removed = removal.removed.lock(); removed && !failure) {
      removed->push_back(removal.orphan);
    } else if (!failure) {
      lock.unlock();
      removed_late_(removal.orphan);
      lock.lock();
    }
    queue.removals.pop_front();
    ++queue.finished;
    queue.last_progress = Clock::now();
    progress_.notify_all();
  }
}

}  // namespace clf
