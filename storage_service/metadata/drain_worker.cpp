#include "storage_service/metadata/drain_worker.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <algorithm>

#include "storage_service/metadata/drain_steps.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// A client that waits for the entry has it tried again at once.
constexpr std::chrono::milliseconds pause_for_server = 200ms;
constexpr std::chrono::milliseconds pause_after_failure = 30s;

}  // namespace

DrainWorker::~DrainWorker() {
  MutexLock lock(state_.mutex);
  stopping_ = true;
  state_.changed.notify_all();
  lock.unlock();
  thread_.join();
}

void DrainWorker::run() {
  MutexLock lock(state_.mutex);
  while (!stopping_) {
    const std::vector<DrainEntry*> ready = unblocked(state_.entries);
    const auto next = std::ranges::min_element(ready, {}, &DrainEntry::due);
    if (next == ready.end()) {
      state_.changed.wait(lock);
    } else if ((*next)->due > Clock::now()) {
      state_.changed.wait_until(lock, Clock::time_point((*next)->due));
    } else {
      const uint64_t doomed = (*next)->doomed_inode();
      if (attempt(**next, lock) && doomed != 0) free_copies(doomed, lock);
    }
  }
}

// Older checkpoints would otherwise fill the hosts' page caches, and be written to their disks.
void DrainWorker::free_copies(uint64_t inode, MutexLock& lock) {
  try {
    while_unlocked(lock, [&] { state_.site.drop_copies(inode); });
  } catch (const std::exception& error) {
    spdlog::debug("a drained copy stays until its room is needed: {}", error.what());
  }
}

// Returns whether the entry has left the queue.
bool DrainWorker::attempt(DrainEntry& entry, MutexLock& lock) {
  const DrainHooks hooks{
      .starting =
          [&](int64_t modified_ns) {
            const MutexLock relocked(state_.mutex);
            return entry.modified_ns.emplace(entry.modified_ns.value_or(modified_ns));
          },
      .progress =
          [&](int64_t bytes_left) {
            const MutexLock relocked(state_.mutex);
            if (stopping_) throw Error(Code::unreachable, "the service is stopping");
            // A long copy is under way again, so those who wait need not hear of the last failure.
            if (bytes_left > 0) entry.failure.reset();
            entry.bytes_left = bytes_left;
          },
      .changing_names =
          [&] {
            const MutexLock relocked(state_.mutex);
            state_.changing = &entry;
          }};
  bool finished = false;
  try {
    entry.retry_at_once = false;
    const DrainEntry copy = entry;
    finish(entry, while_unlocked(lock, [&] { return carry_out(state_.site, copy, hooks); }));
    finished = true;
  } catch (const std::exception&) {
    const std::string what = entry.is_change() ? "cannot rename or delete " : "cannot drain ";
    const Error error = current_error().within(what + entry.name.path);
    if (!entry.failure || entry.failure->code() != error.code()) spdlog::warn("{}", error.what());
    // Whoever has begun to wait meanwhile may have removed the cause.
    if (!entry.retry_at_once) {
      entry.failure = error;
      entry.due = Clock::now() +
                  (error.code() == Code::unreachable ? pause_for_server : pause_after_failure);
    }
  }
  state_.changing = nullptr;
  state_.changed.notify_all();
  return finished;
}

// The changes after a lost file or rename are given up too: they may delete an older checkpoint.
void DrainWorker::finish(const DrainEntry& entry, std::string loss) {
  const bool cancels = !loss.empty() && entry.type != DrainEntry::Type::remove;
  std::vector<uint64_t> numbers;
  std::vector<DrainLoss> losses = state_.losses;
  PublishFilterRequest news;
  for (const DrainEntry& each : state_.entries) {
    if (&each != &entry && !(cancels && each.is_change() && each.number > entry.number)) continue;
    numbers.push_back(each.number);
    news.changed.push_back(each.name.path);
    if (!each.to.path.empty()) news.changed.push_back(each.to.path);
    if (&each == &entry) continue;
    const std::string cancelled =
        fmt::format("{} was not {}", each.name.path,
                    each.to.path.empty() ? "deleted" : "renamed to " + each.to.path);
    if (each.job == entry.job) {
      loss += "; so " + cancelled;
    } else {
      losses.push_back(
          {each.job, cancelled + ", since another job's file before it was given up", true});
    }
  }
  if (!loss.empty()) losses.push_back({entry.job, loss, cancels});
  state_.journal.remove(numbers, losses);
  state_.losses = std::move(losses);
  if (!loss.empty()) spdlog::error("{}", loss);
  state_.entries.remove_if(
      [&](const DrainEntry& each) { return std::ranges::count(numbers, each.number) != 0; });
  state_.unmark_if_done();
  try {
    news.bits = state_.filter_bits();
    state_.site.publish(news);
  } catch (const std::exception& error) {
    // Spare bits only cost that host's programs a question, until its server joins again.
    spdlog::warn("{}", error.what());
  }
}

}  // namespace clf
