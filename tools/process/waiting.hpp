// Waits for a change in another process for which the system gives no notice.
#pragma once

#include <algorithm>
#include <chrono>
#include <thread>

namespace clf {

// Polls `condition` at growing intervals. False if `timeout` ran out first.
template <typename Condition>
bool wait_until(Condition condition, std::chrono::milliseconds timeout) {
  using namespace std::chrono_literals;
  const auto start = std::chrono::steady_clock::now();
  while (!condition()) {
    const auto waited = std::chrono::steady_clock::now() - start;
    if (waited >= timeout) return false;
    std::this_thread::sleep_for(std::clamp<decltype(waited / 8)>(waited / 8, 1ms, 100ms));
  }
  return true;
}

}  // namespace clf
