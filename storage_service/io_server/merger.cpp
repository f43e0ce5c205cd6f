#include "storage_service/io_server/merger.hpp"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <optional>
#include <vector>

namespace clf {
namespace {

using Clock = std::chrono::steady_clock;

// A group whose ranks never all finish is dropped after this long without a request.
constexpr std::chrono::seconds abandoned_after{60};
constexpr std::chrono::seconds sweep_interval{1};

// Before merging has saved a volunteer anything, it may wait about as long as its range takes to
// sieve, and at most this part of the patience.
constexpr int64_t sieved_bytes_per_ns = 2;
constexpr int patience_per_first_credit = 25;

// A seat is the 200 bytes or so that it takes to note one rank of one group.
constexpr int64_t max_seats = int64_t{1} << 20;
constexpr int64_t seats_of_a_group = 3;

}  // namespace

// One collective on one subfile.
class Merger::Group {
 public:
  Group(const Membership& membership, int threads, std::atomic<int64_t>& seats)
      : expected_(membership.members),
        window_size_(membership.window_size),
        threads_(threads),
        seats_(seats) {
    seats_ += seats_of_a_group;
  }
  Group(const Group&) = delete;
  Group& operator=(const Group&) = delete;
  ~Group() { seats_ -= seats_of_a_group + std::ssize(members_); }

  // Returns how often it gave up waiting. With a finished chunk it only notes the rank's progress.
  int serve(const Membership& membership, Chunk& chunk, const ServeWindow& serve_window,
            std::chrono::milliseconds patience) {
    std::unique_lock lock(mutex_);
    const auto [place, is_new] = members_.try_emplace(membership.rank);
    if (is_new) ++seats_;
    Member& member = place->second;
    member.rank = membership.rank;
    if (std::exchange(member.present, true)) {
      if (voluntary()) return 0;
      throw Error(Code::malformed, "two requests claim the same rank of a collective");
    }
    if (is_new) {
      const std::chrono::nanoseconds alone((membership.end - chunk.rest().lower) /
                                           sieved_bytes_per_ns);
      member.credit =
          std::min(alone, std::chrono::nanoseconds(patience) / patience_per_first_credit);
    }
    member.chunk = &chunk;
    member.next = membership.next;
    member.end = membership.end;
    member.passed_over = false;
    note_progress(member);
    int timeouts = 0;
    if (voluntary()) {
      work_or_leave(member, serve_window, lock);
    } else {
      timeouts = work_or_wait(member, serve_window, patience, lock);
    }
    if (member.windows > 0) wake_for_next_window();
    member.wake.wait(lock, [&] { return member.windows == 0; });
    member.present = false;
    if (voluntary() && member.position >= member.end) forget(place);
    wake_for_next_window();
    return timeouts;
  }

  bool complete() {
    const std::lock_guard lock(mutex_);
    return voluntary() ? members_.empty() : finished_ >= expected_;
  }

  Clock::time_point last_request;  // Guarded by the merger's mutex.

 private:
  struct Member;
  // By the start of their next window, with absent ranks first, and then by position and rank.
  using Order = std::map<std::tuple<int64_t, bool, int64_t, int32_t>, Member*>;

  struct Member {
    Chunk* chunk = nullptr;  // Null unless the rank has brought bytes that no window has taken.
    int64_t position = 0;    // Nothing before this is left to do for the rank.
    int64_t next = 0;
    int64_t end = 0;
    std::optional<Order::iterator> place;
    Clock::duration credit{};  // How long a volunteer may still wait.
    int32_t rank = 0;
    int32_t windows = 0;   // Those that are being served with bytes of its chunk.
    bool present = false;  // Whether its thread is here.
    bool working = false;
    bool leaving = false;
    bool passed_over = false;
    std::condition_variable wake;
  };

  struct Window {
    std::vector<Member*> members;  // Empty if no window is ready.
    int64_t upper = 0;
  };

  bool voluntary() const { return expected_ == Membership::voluntary; }

  // These two must not throw, since other threads point at the chunk.
  int work_or_wait(Member& member, const ServeWindow& serve_window,
                   std::chrono::milliseconds patience,
                   std::unique_lock<std::mutex>& lock) noexcept {
    int timeouts = 0;
    auto deadline = Clock::now() + patience;
    while (member.chunk != nullptr) {
      if (const Window window = ready_window(); !window.members.empty()) {
        run(member, window, serve_window, lock);
      } else if (member.wake.wait_until(lock, deadline) == std::cv_status::timeout) {
        // While a window is being served, it is the disk that is slow and not a rank.
        if (serving_ == 0 && member.chunk != nullptr) timeouts += pass_over_absent() ? 1 : 0;
        deadline = Clock::now() + patience / 8;
      }
    }
    return timeouts;
  }

  // All time here is paid from the credit. Without any, it takes part only in what is ready.
  void work_or_leave(Member& member, const ServeWindow& serve_window,
                     std::unique_lock<std::mutex>& lock) noexcept {
    while (member.chunk != nullptr) {
      const auto start = Clock::now();
      const bool in_credit = member.credit > Clock::duration::zero();
      const Window window = ready_window();
      if (in_credit ? !window.members.empty() : std::ranges::count(window.members, &member) != 0) {
        run(member, window, serve_window, lock);
      } else if (in_credit) {
        member.wake.wait_for(lock, member.credit);
      } else if (member.windows > 0) {
        member.leaving = true;
        member.wake.wait(lock);
        member.leaving = false;
      } else {
        member.chunk = nullptr;
        member.position = member.next;
        pass_over_absent();
        reorder(member);
      }
      member.credit = std::max(member.credit - (Clock::now() - start), Clock::duration::zero());
    }
  }

  void forget(std::map<int32_t, Member>::iterator place) {
    members_.erase(place);
    --seats_;
  }

  // A thread that is working looks for the next window by itself.
  void wake_for_next_window() {
    const std::vector<Member*> members = ready_window().members;
    const auto idle = std::ranges::find(members, false, &Member::working);
    if (idle != members.end()) (*idle)->wake.notify_one();
  }

  void note_progress(Member& member) {
    if (member.chunk->finished()) {
      member.chunk = nullptr;
      member.position = member.next;
      if (member.next >= member.end) ++finished_;
    } else {
      member.position = member.chunk->rest().lower;
    }
    reorder(member);
  }

  int64_t window_start(const Member& member) const {
    return member.position / window_size_ * window_size_;
  }

  void reorder(Member& member) {
    if (const auto place = std::exchange(member.place, std::nullopt)) order_.erase(*place);
    if (member.position >= member.end || member.passed_over) return;
    const Order::key_type key{window_start(member), member.chunk != nullptr, member.position,
                              member.rank};
    member.place = order_.emplace(key, &member).first;
  }

  // Between a rank's chunk and its next, at the edge of a block if there is one.
  static int64_t break_before_next(const Member& member) {
    const int64_t edge = member.next / cache_block_size * cache_block_size;
    return edge >= member.chunk->rest().upper ? edge : member.next;
  }

  // The lowest window in which no absent rank has bytes, directly or by holding up one that has.
  Window ready_window() {
    if (taking_ || serving_ >= threads_ ||
        (std::ssize(members_) < expected_ && !unseen_passed_over_))
      return {};
    auto it = order_.begin();
    for (int64_t held_up_until = 0; it != order_.end(); ++it) {
      const Member& member = *it->second;
      if (member.chunk != nullptr && window_start(member) >= held_up_until) break;
      held_up_until = std::max(held_up_until, member.end);
      // Mostly the first absent rank holds up all, which keeps this short for many ranks.
      if (held_up_until > window_start(*order_.rbegin()->second)) return {};
    }
    if (it == order_.end()) return {};

    // It stops short where a rank's next chunk starts, since that cannot come before this one ends.
    Window window{{}, window_end(it->second->position, window_size_)};
    for (; it != order_.end() && it->second->position < window.upper; ++it) {
      Member& member = *it->second;
      window.members.push_back(&member);
      if (member.next < member.end)
        window.upper = std::min(window.upper, break_before_next(member));
    }
    return window;
  }

  void run(Member& worker, const Window& window, const ServeWindow& serve_window,
           std::unique_lock<std::mutex>& lock) {
    std::vector<Chunk*> chunks;
    for (const Member* member : window.members) chunks.push_back(member->chunk);
    for (Member* member : window.members) ++member->windows;
    const auto start = Clock::now();
    worker.working = true;
    taking_ = true;
    ++serving_;
    lock.unlock();
    const std::vector<Share> shares = take_shares(chunks, window.upper);
    lock.lock();
    taking_ = false;
    for (Member* member : window.members) note_progress(*member);
    wake_for_next_window();
    lock.unlock();
    serve_window(shares);
    lock.lock();
    --serving_;
    worker.working = false;
    // Apart, they would have taken turns at the window.
    const auto earned = (Clock::now() - start) * std::ssize(window.members);
    for (Member* member : window.members) {
      member->credit += earned;
      const bool waits_for_this = member->chunk == nullptr || member->leaving;
      if (--member->windows == 0 && waits_for_this) member->wake.notify_one();
    }
  }

  // Whether there was anyone to pass over.
  bool pass_over_absent() {
    bool any = std::ssize(members_) < expected_ && !std::exchange(unseen_passed_over_, true);
    for (auto& [rank, member] : members_) {
      if (member.chunk != nullptr || member.position >= member.end) continue;
      any |= !std::exchange(member.passed_over, true);
      reorder(member);
    }
    return any;
  }

  const int32_t expected_;
  const int64_t window_size_;
  const int threads_;
  std::atomic<int64_t>& seats_;

  std::mutex mutex_;
  std::map<int32_t, Member> members_;
  Order order_;  // Of those that have more to do, and that are waited for.
  int64_t finished_ = 0;
  bool unseen_passed_over_ = false;
  bool taking_ = false;  // One thread at a time moves chunks on.
  int serving_ = 0;
};

std::shared_ptr<Merger::Group> Merger::find_group(const GroupKey& key,
                                                  const Membership& membership) {
  const auto now = Clock::now();
  const std::lock_guard lock(mutex_);
  if (const bool full = seats_ >= max_seats; full || now >= next_sweep_) {
    next_sweep_ = now + sweep_interval;
    std::erase_if(groups_, [&](const auto& each) {
      return each.second.use_count() == 1 &&
             (full || now - each.second->last_request > abandoned_after);
    });
    if (seats_ >= max_seats) return nullptr;
  }
  auto found = groups_.find(key);
  if (found == groups_.end())
    found = groups_.emplace(key, std::make_shared<Group>(membership, threads_, seats_)).first;
  found->second->last_request = now;
  return found->second;
}

void Merger::serve(const AccessRequest& request, Chunk& chunk, const ServeWindow& serve_window) {
  const Membership& membership = request.membership.value();
  const GroupKey key{membership.collective, request.subfile, request.write};
  const auto group = find_group(key, membership);
  if (!group) return;
  counters_.merge_timeouts += group->serve(membership, chunk, serve_window, patience_);
  if (group->complete()) {
    const std::lock_guard lock(mutex_);
    groups_.erase(key);
  }
}

void Merger::pass(const AccessRequest& request) {
  Chunk nothing;
  serve(request, nothing, {});
}

}  // namespace clf
