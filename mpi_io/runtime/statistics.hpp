// What one rank has moved through one file, and where its time went: the figures of the summary.
#pragma once

#include <array>
#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <compare>
#include <cstdint>
#include <map>

#include "base/bytes.hpp"
#include "base/mutex.hpp"

namespace clf {

enum class Direction : uint8_t { read, write };

// The access method that moved some bytes, as the summary names it.
enum class MethodId : uint8_t {
  direct,
  disk_directed,
  two_phase,
  write_behind,
  romio_two_phase,
  romio_sieving,
};

// The kind of one of MPI's read and write calls.
struct Call {
  Direction direction = Direction::read;
  bool collective = false;
  bool nonblocking = false;
  bool shared_pointer = false;

  std::strong_ordering operator<=>(const Call&) const = default;
};

struct Counts {
  int64_t calls = 0;
  int64_t bytes = 0;
  int64_t pieces = 0;

  void add(const Counts& more);
};

enum class Stage : uint8_t {
  opening,
  views,
  planning,
  conversion,
  romio,
  packing,  // Not for a StageTimer: it is the part of `servers` that the thread spends on a
            // processor.
  servers,
  ranks,
  locks,
  shared_pointer,
  pending,
  sizes,
  sync,
};
inline constexpr size_t stage_count = static_cast<size_t>(Stage::sync) + 1;

// Whether a thread is the program's, or one that runs nonblocking accesses.
enum class Thread : uint8_t { program, background };

struct Totals {
  std::map<std::pair<Call, MethodId>, Counts> accesses;
  // In nanoseconds, by Stage.
  std::array<int64_t, stage_count> foreground{};
  std::array<int64_t, stage_count> background{};

  Bytes encode() const;
  static Totals decode(ByteSpan bytes);
};

// Safe for any number of threads.
class Statistics {
 public:
  using Clock = std::chrono::steady_clock;

  void count(Call call, MethodId method, const Counts& counts);
  void charge(Stage stage, Thread thread, Clock::duration time);

  Totals totals() const;
  Clock::duration age() const { return Clock::now() - start_; }

 private:
  Clock::time_point start_ = Clock::now();
  mutable Mutex mutex_;
  Totals totals_ GUARDED_BY(mutex_);
};

// Charges its lifetime to a stage, less that of the timers that its thread nests in it, so no
// time counts twice. Without statistics it reads no clock.
class StageTimer : boost::noncopyable {
 public:
  StageTimer(Statistics* statistics, Stage stage, Thread thread = Thread::program)
      : statistics_(statistics) {
    if (statistics_) start(stage, thread);
  }
  // For code that knows no file: takes the statistics of the enclosing timer, if any.
  explicit StageTimer(Stage stage)
      : StageTimer(innermost ? innermost->statistics_ : nullptr, stage) {}
  ~StageTimer() {
    if (statistics_) stop();
  }

 private:
  void start(Stage stage, Thread thread);
  void stop();

  static inline thread_local StageTimer* innermost = nullptr;

  Statistics* statistics_;
  StageTimer* outer_ = nullptr;
  Stage stage_{};
  Thread thread_{};
  Statistics::Clock::time_point start_;
  Statistics::Clock::duration inner_{};
  Statistics::Clock::duration processor_at_start_{};
};

}  // namespace clf
