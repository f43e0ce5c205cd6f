#include "storage_service/metadata/reaper.hpp"

#include <spdlog/spdlog.h>

#include <deque>
#include <map>
#include <optional>
#include <system_error>
#include <thread>

#include "base/mutex.hpp"

namespace clf {
namespace {

using Clock = std::chrono::steady_clock;

// How long a stop waits for removals, which is enough for a running server to answer.
constexpr std::chrono::seconds stop_timeout{1};

struct Removal {
  Orphan orphan;
  std::weak_ptr<std::vector<Orphan>> removed;  // Of the caller, while it waits.
};

struct Queue {
  ServerAddress server;
  std::deque<Removal> removals;  // The thread runs for as long as there are any.
  uint64_t finished = 0;
  Clock::time_point last_progress;
  std::thread thread;
  bool running = false;
  bool in_remote_call = false;
};

std::optional<Error> try_to_remove(LinkPool& links, const ServerAddress& server,
                                   SubfileId subfile) {
  try {
    links.to_server(server, std::nullopt)->call(RemoveSubfileRequest{{}, subfile});
    return std::nullopt;
  } catch (const std::exception&) {
    return current_error();
  }
}

}  // namespace

struct Reaper::State {
  std::shared_ptr<LinkPool> links;
  std::function<void(const Orphan&)> removed_late;

  Mutex mutex;
  Condition progress;
  std::map<int32_t, Queue> queues GUARDED_BY(mutex);  // By server.
  bool stopping GUARDED_BY(mutex) = false;
  bool abandoned GUARDED_BY(mutex) =
      false;  // A thread that finds this may use nothing but the state.

  void drain(Queue& queue);
};

Reaper::Reaper(std::shared_ptr<LinkPool> links, std::chrono::milliseconds timeout,
               std::function<void(const Orphan&)> removed_late)
    : timeout_(timeout), state_(new State{std::move(links), std::move(removed_late)}) {}

Reaper::~Reaper() {
  MutexLock lock(state_->mutex);
  state_->stopping = true;
  const Clock::time_point until = Clock::now() + stop_timeout;
  for (auto& entry : state_->queues)
    state_->progress.wait_until(lock, until, [&] { return !entry.second.running; });
  state_->abandoned = true;
  for (auto& [server, queue] : state_->queues) {
    if (queue.in_remote_call) queue.thread.detach();
  }
  lock.unlock();
  for (auto& [server, queue] : state_->queues) {
    if (queue.thread.joinable()) queue.thread.join();
  }
}

std::vector<Orphan> Reaper::remove(const std::vector<Orphan>& orphans,
                                   const std::vector<ServerAddress>& servers) {
  MutexLock lock(state_->mutex);
  const auto removed = std::make_shared<std::vector<Orphan>>();
  std::map<const Queue*, uint64_t> last_of_ours;
  for (const Orphan& orphan : orphans) {
    Queue& queue = state_->queues[orphan.server];
    queue.server = servers.at(orphan.server);
    if (!queue.running) {
      if (queue.thread.joinable()) queue.thread.join();
      try {
        queue.thread = std::thread([state = state_, &queue] { state->drain(queue); });
      } catch (const std::system_error& error) {
        spdlog::warn("no thread can free the space of a deleted file: {}", error.what());
        continue;
      }
      queue.running = true;
      queue.last_progress = Clock::now();
    }
    queue.removals.push_back({orphan, removed});
    last_of_ours[&queue] = queue.finished + queue.removals.size();
  }
  for (const auto& [queue, last] : last_of_ours) {
    while (queue->finished < last && Clock::now() < queue->last_progress + timeout_)
      state_->progress.wait_until(lock, Clock::time_point(queue->last_progress + timeout_));
  }
  return std::move(*removed);
}

void Reaper::State::drain(Queue& queue) {
  MutexLock lock(mutex);
  while (!stopping && !queue.removals.empty()) {
    const Removal removal = queue.removals.front();
    const ServerAddress server = queue.server;
    queue.in_remote_call = true;
    lock.unlock();
    const std::optional<Error> failure = try_to_remove(*links, server, removal.orphan.subfile);
    lock.lock();
    queue.in_remote_call = false;
    if (abandoned) return;
    if (failure) {
      spdlog::warn("the space of a deleted file is not freed yet: {}", failure->what());
      if (failure->code() == Code::timed_out) continue;
    } else if (const auto removed = removal.removed.lock()) {
      removed->push_back(removal.orphan);
    } else {
      lock.unlock();
      removed_late(removal.orphan);
      lock.lock();
    }
    queue.removals.pop_front();
    ++queue.finished;
    queue.last_progress = Clock::now();
    progress.notify_all();
  }
  queue.running = false;
  progress.notify_all();
}

}  // namespace clf
