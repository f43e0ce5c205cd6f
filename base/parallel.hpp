// Spreads work over a few threads, of which the caller's is one.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <functional>
#include <system_error>
#include <thread>
#include <vector>

namespace clf {

// Each thread calls step(its number) until that returns false. After an exception no further step
// begins, and the first is thrown when all threads have ended.
inline void repeat_in_parallel(size_t threads, const std::function<bool(size_t)>& step) {
  std::atomic<bool> failed = false;
  std::exception_ptr failure;
  const auto work = [&](size_t thread) {
    try {
      while (!failed && step(thread)) {
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  std::vector<std::jthread> others;
  try {
    for (size_t thread = 1; thread < threads; ++thread) others.emplace_back(work, thread);
  } catch (const std::system_error&) {
    // The threads that did start do all the work.
  }
  work(0);
  others.clear();
  if (failure) std::rethrow_exception(failure);
}

template <typename Items, typename Action>
void for_each_in_parallel(Items& items, size_t threads, Action action) {
  std::atomic<size_t> next = 0;
  repeat_in_parallel(std::min(threads, items.size()), [&](size_t) {
    const size_t taken = next++;
    if (taken < items.size()) action(items[taken]);
    return taken < items.size();
  });
}

}  // namespace clf
