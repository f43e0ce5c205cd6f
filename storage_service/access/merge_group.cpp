#include "storage_service/access/merge_group.hpp"

#include <algorithm>
#include <utility>

namespace clf {
namespace {

constexpr int64_t slots_of_a_group = 3;

// An opportunistic access starts with enough credit to wait about as long as its range takes to
// sieve, and for at most the timeout over this divisor.
constexpr int64_t sieved_bytes_per_ns = 2;
constexpr int first_credit_divisor = 25;

constexpr std::chrono::seconds member_gone_after{5};

}  // namespace

MergeGroup::MergeGroup(const Membership& membership, std::chrono::milliseconds timeout, int threads,
                       std::atomic<int64_t>& slots)
    : expected_(membership.members),
      timeout_(timeout),
      threads_(threads),
      slots_(slots),
      order_(membership.window_size) {
  slots_ += slots_of_a_group;
}

MergeGroup::~MergeGroup() {
  slots_ -= slots_of_a_group + std::ssize(members_);
}

bool MergeGroup::complete() {
  const MutexLock lock(mutex_);
  return opportunistic() ? members_.empty() : finished_ >= expected_;
}

int MergeGroup::serve(const AccessRequest& request, Chunk& chunk, const ServeWindow& serve_window) {
  const Membership& membership = request.membership.value();
  MutexLock lock(mutex_);
  if (opportunistic()) forget_idle_members();
  Member& member = member_for(request);
  if (std::exchange(member.present, true)) {
    if (opportunistic()) return 0;  // Their ranks are random, and may collide.
    throw Error(Code::malformed, "two requests claim the same rank of a collective");
  }
  member.chunk = &chunk;
  member.next = membership.next;
  member.end = membership.end;
  member.skipped = false;
  note_progress(member);

  int timeouts = 0;
  if (opportunistic()) {
    work_or_leave(member, serve_window, lock);
  } else {
    timeouts = work_or_wait(member, serve_window, lock);
  }
  wake_for_next_window();
  member.wake.wait(lock, [&] { return member.windows == 0; });
  member.present = false;
  member.last_seen = Clock::now();
  if (opportunistic() && member.offset >= member.end) {
    members_.erase(membership.rank);
    --slots_;
  }
  return timeouts;
}

MergeGroup::Member& MergeGroup::member_for(const AccessRequest& request) {
  const Membership& membership = request.membership.value();
  const auto [place, is_new] = members_.try_emplace(membership.rank);
  Member& member = place->second;
  if (!is_new) return member;
  ++slots_;
  member.number = membership.rank;
  const std::chrono::nanoseconds alone((membership.end - request.range.lower) /
                                       sieved_bytes_per_ns);
  member.credit = std::min<Clock::duration>(alone, timeout_ / first_credit_divisor);
  return member;
}

// Drops members that died or failed halfway, since the group may last while the subfile is in use.
void MergeGroup::forget_idle_members() {
  const auto now = Clock::now();
  if (now < next_sweep_) return;
  next_sweep_ = now + member_gone_after;
  for (auto it = members_.begin(); it != members_.end();) {
    Member& member = it->second;
    if (member.present || now - member.last_seen < member_gone_after) {
      ++it;
      continue;
    }
    member.skipped = true;
    order_.update(member);
    it = members_.erase(it);
    --slots_;
  }
}

int MergeGroup::work_or_wait(Member& member, const ServeWindow& serve_window,
                             MutexLock& lock) noexcept {
  int timeouts = 0;
  auto deadline = Clock::now() + timeout_;
  while (member.chunk != nullptr) {
    if (const auto window = ready_window([](const Window&) { return true; })) {
      run(member, *window, serve_window, lock);
    } else if (!member.wake.wait_until(lock, deadline)) {
      // While a window is being served, it is the disk that is slow and not a rank.
      if (serving_ == 0 && member.chunk != nullptr) timeouts += skip_absent() ? 1 : 0;
      deadline = Clock::now() + timeout_ / 8;
    }
  }
  return timeouts;
}

// An opportunistic member serves only its own windows, since another's may be locked for long. All
// its time here is paid from its credit.
void MergeGroup::work_or_leave(Member& member, const ServeWindow& serve_window,
                               MutexLock& lock) noexcept {
  const auto is_own = [&](const Window& window) {
    return std::ranges::count(window.ranks, &member) != 0;
  };
  while (member.chunk != nullptr) {
    const auto start = Clock::now();
    if (const auto window = ready_window(is_own)) {
      run(member, *window, serve_window, lock);
    } else if (member.credit > Clock::duration::zero()) {
      wake_for_next_window();
      member.wake.wait_for(lock, member.credit);
    } else if (member.windows > 0) {
      member.leaving = true;
      member.wake.wait(lock);
      member.leaving = false;
    } else {
      member.chunk = nullptr;
      member.offset = member.next;
      skip_absent();
      order_.update(member);
    }
    member.credit =
        std::clamp(member.credit - (Clock::now() - start), Clock::duration::zero(), timeout_);
  }
}

std::optional<MergeGroup::Window> MergeGroup::ready_window(const MergeOrder::Wanted& wanted) const {
  const bool awaits_unseen = std::ssize(members_) < expected_ && !unseen_skipped_;
  if (taking_ || serving_ >= threads_ || awaits_unseen) return std::nullopt;
  return order_.ready(wanted);
}

void MergeGroup::run(Member& worker, const Window& window, const ServeWindow& serve_window,
                     MutexLock& lock) {
  const auto start = Clock::now();
  std::vector<Chunk*> chunks;
  for (MergeOrder::Rank* rank : window.ranks) {
    chunks.push_back(rank->chunk);
    ++member_of(rank).windows;
  }
  worker.working = true;
  taking_ = true;
  ++serving_;
  const auto fragments = while_unlocked(lock, [&] { return take_fragments(chunks, window.upper); });
  taking_ = false;
  for (MergeOrder::Rank* rank : window.ranks) note_progress(member_of(rank));
  wake_for_next_window();
  while_unlocked(lock, [&] { serve_window(fragments); });
  --serving_;
  worker.working = false;
  // The credit that merging earns: unmerged, the members would have taken turns at the window.
  const auto earned = (Clock::now() - start) * std::ssize(window.ranks);
  for (MergeOrder::Rank* rank : window.ranks) {
    Member& member = member_of(rank);
    member.credit = std::min(member.credit + earned, timeout_);
    if (--member.windows == 0 && (member.chunk == nullptr || member.leaving))
      member.wake.notify_one();
  }
}

// A thread that is working looks for the next window by itself.
void MergeGroup::wake_for_next_window() {
  ready_window([](const Window& window) {
    const auto idle = std::ranges::find_if(
        window.ranks, [](MergeOrder::Rank* rank) { return !member_of(rank).working; });
    if (idle != window.ranks.end()) member_of(*idle).wake.notify_one();
    return idle != window.ranks.end();
  });
}

void MergeGroup::note_progress(Member& member) {
  if (member.chunk->finished()) {
    member.chunk = nullptr;
    member.offset = member.next;
    if (member.next >= member.end) ++finished_;
  } else {
    member.offset = member.chunk->rest().lower;
  }
  order_.update(member);
}

// Stops waiting for the ranks that are absent. Returns whether there were any.
bool MergeGroup::skip_absent() {
  bool any = std::ssize(members_) < expected_ && !std::exchange(unseen_skipped_, true);
  for (auto& [rank, member] : members_) {
    if (member.chunk != nullptr || member.offset >= member.end) continue;
    any |= !std::exchange(member.skipped, true);
    order_.update(member);
  }
  return any;
}

}  // namespace clf
