// Repeats a call while a daemon is away, for a bounded time.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "base/error.hpp"

namespace clf {

// Of one call.
class Retries {
 public:
  // With no patience there is still one more attempt, since the daemon may be back already.
  explicit Retries(std::chrono::milliseconds patience) : patience_(patience) {}

  bool again() const { return failures_ > 0; }
  // Since the first attempt began, if this is a later one.
  std::optional<int64_t> age_ms() const;

  // Returns when it is time for the next attempt, or throws.
  void after(const Error& error);

 private:
  using Clock = std::chrono::steady_clock;

  std::chrono::milliseconds patience_;
  Clock::time_point began_ = Clock::now();
  Clock::time_point last_began_ = began_;
  Clock::time_point deadline_;
  int failures_ = 0;
  int outages_ = 0;
};

// attempt(const Retries&) is repeated for as long as it throws Code::unreachable. An attempt that
// has timed out is not: it has had all the time that a call may take.
template <typename Attempt>
auto with_retries(std::chrono::milliseconds patience, Attempt attempt) {
  for (Retries retries(patience);;) {
    try {
      return attempt(static_cast<const Retries&>(retries));
    } catch (const Error& error) {
      retries.after(error);
    }
  }
}

}  // namespace clf
