#include "storage_service/rpc/retries.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/task.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::milliseconds first_pause = 5ms;
constexpr int most_doublings = 6;
constexpr int max_outages = 4;

}  // namespace

std::optional<int64_t> Retries::age_ms() const {
  if (!again()) return std::nullopt;
  return std::chrono::duration_cast<std::chrono::milliseconds>(Clock::now() - began_).count();
}

void Retries::after(const Error& error) {
  if (error.code() != Code::unreachable) throw Error(error);
  const auto now = Clock::now();
  // An attempt that outlasted the timeout had reached the daemon again, so this is a new outage.
  const bool fresh_outage = timeout_ > 0s && now - last_began_ > timeout_;
  if (failures_++ == 0 || (fresh_outage && outages_ < max_outages)) {
    ++outages_;
    deadline_ = now + timeout_;
  } else if (now < deadline_) {
    sleep_for(first_pause * (1 << std::min(failures_ - 2, most_doublings)));
  } else if (timeout_ == 0s) {
    throw Error(error);
  } else {
    throw Error(error.code(), fmt::format("{} (tried again for {:g} s)", error.what(),
                                          std::chrono::duration<double>(timeout_).count()));
  }
  last_began_ = Clock::now();
}

}  // namespace clf
