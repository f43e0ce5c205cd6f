// Repeats a call while a daemon is away, for a bounded time.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "base/error.hpp"

namespace clf {

// The retry state of one call.
class Retries {
 public:
  // Even with a timeout of 0 there is one retry, since the daemon may be back already.
  explicit Retries(std::chrono::milliseconds timeout) : timeout_(timeout) {}

  bool again() const { return failures_ > 0; }
  // The state for an attempt that the caller repeats by itself, at once.
  Retries repeated() const {
    Retries next = *this;
    ++next.failures_;
    return next;
  }
  // The time since the first attempt began; nothing during that attempt.
  std::optional<int64_t> age_ms() const;

  // Backs off until it is time for the next attempt, or throws if there is to be none.
  void after(const Error& error);

 private:
  using Clock = std::chrono::steady_clock;

  std::chrono::milliseconds timeout_;
  Clock::time_point began_ = Clock::now();
  Clock::time_point last_began_ = began_;
  Clock::time_point deadline_;
  int failures_ = 0;
  int outages_ = 0;
};

// attempt(const Retries&) is repeated for as long as it throws Code::unreachable. An attempt that
// has timed out is not: it has had all the time that a call may take.
template <typename Attempt>
auto with_retries(std::chrono::milliseconds timeout, Attempt attempt) {
  for (Retries retries(timeout);;) {
    try {
      return attempt(static_cast<const Retries&>(retries));
    } catch (const Error& error) {
      retries.after(error);
    }
  }
}

}  // namespace clf
