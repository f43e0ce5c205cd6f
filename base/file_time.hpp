// Converts and compares the times of files, which clf keeps as nanoseconds since 1970.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <ctime>

namespace clf {

inline constexpr int64_t second_ns = 1'000'000'000;

inline int64_t now_ns() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

// A time beyond the years 1678 to 2262 becomes the nearest within them, as on other file systems.
inline int64_t to_nanoseconds(const timespec& time) {
  constexpr int64_t limit = INT64_MAX / second_ns - 1;
  return std::clamp<int64_t>(time.tv_sec, -limit, limit) * second_ns + time.tv_nsec;
}

inline timespec to_timespec(int64_t time_ns) {
  const int64_t rest = time_ns % second_ns;
  return {time_ns / second_ns - (rest < 0 ? 1 : 0), rest < 0 ? rest + second_ns : rest};
}

// Allows for local file systems that round a time down to an even second.
inline bool is_same_time(int64_t local_ns, int64_t clf_ns) {
  const int64_t step = local_ns % second_ns == 0 ? 2 * second_ns : 1;
  return local_ns / step == clf_ns / step;
}

}  // namespace clf
