// What one rank has moved through one file, and where its time went: the figures of the summary.
#pragma once

#include <array>
#include <chrono>
#include <compare>
#include <cstdint>
#include <map>
#include <mutex>

#include "base/bytes.hpp"

namespace clf {

enum class Direction : uint8_t { read, write };

// How bytes went between a rank and the servers.
enum class Method : uint8_t {
  direct,
  disk_directed,
  two_phase,
  write_behind,
  romio_two_phase,
  romio_sieving,
};

// A family of MPI's calls.
struct Call {
  Direction direction = Direction::read;
  bool together = false;
  bool posted = false;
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
  packing,  // Not for a Timed: it is the part of `servers` that the thread spends on a processor.
  servers,
  ranks,
  locks,
  shared_pointer,
  pending,
  sizes,
  sync,
};
inline constexpr size_t stage_count = static_cast<size_t>(Stage::sync) + 1;

// Whether a thread is the program's, or one that runs posted accesses.
enum class Ground : uint8_t { fore, back };

struct Figures {
  std::map<std::pair<Call, Method>, Counts> accesses;
  // In nanoseconds, by Stage.
  std::array<int64_t, stage_count> foreground{};
  std::array<int64_t, stage_count> background{};

  Bytes encode() const;
  static Figures decode(ByteSpan bytes);
};

// Safe for any number of threads.
class Tally {
 public:
  using Clock = std::chrono::steady_clock;

  void count(Call call, Method method, const Counts& counts);
  void charge(Stage stage, Ground ground, Clock::duration time);

  Figures figures() const;
  Clock::duration age() const { return Clock::now() - start_; }

 private:
  Clock::time_point start_ = Clock::now();
  mutable std::mutex mutex_;
  Figures figures_;
};

// Charges its lifetime to a stage, less that of the others that its thread makes meanwhile, so no
// time counts twice. Without a tally it reads no clock.
class Timed {
 public:
  Timed(Tally* tally, Stage stage, Ground ground = Ground::fore) : tally_(tally) {
    if (tally_) start(stage, ground);
  }
  // For code that knows no file: takes the tally of the one that it runs within, if any.
  explicit Timed(Stage stage) : Timed(innermost ? innermost->tally_ : nullptr, stage) {}
  Timed(const Timed&) = delete;
  Timed& operator=(const Timed&) = delete;
  ~Timed() {
    if (tally_) stop();
  }

 private:
  void start(Stage stage, Ground ground);
  void stop();

  static inline thread_local Timed* innermost = nullptr;

  Tally* tally_;
  Timed* outer_ = nullptr;
  Stage stage_{};
  Ground ground_{};
  Tally::Clock::time_point start_;
  Tally::Clock::duration inner_{};
  Tally::Clock::duration processor_at_start_{};
};

}  // namespace clf
