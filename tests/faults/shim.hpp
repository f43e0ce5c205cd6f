// What the library that is preloaded into a daemon shares with the harness: the traps that it is
// to spring, and the journal of what the daemon has done to its files.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace clf::faults {

// The daemon inherits these descriptors, and the variable names its data directory.
inline constexpr int control_descriptor = 200;
inline constexpr int journal_descriptor = 201;
inline constexpr int trap_event_descriptor = 202;  // An eventfd, signalled when a trap springs.
inline constexpr const char* data_variable = "CLF_FAULTS_DATA";

// The kinds of system calls that a trap counts.
namespace point {
inline constexpr unsigned read = 1, write = 2, resize = 4, sync = 8, create = 16, name = 32;
inline constexpr unsigned allocate = 64, send = 128;
inline constexpr unsigned change = write | resize | sync | create | name;
}  // namespace point

struct Trap {
  enum class Effect { pause, shorten, fail, keep_failing };
  enum State : int { off, armed, sprung };

  std::atomic<int> state = off;  // A paused call goes on when it is off again. A futex.
  std::atomic<int> countdown = 0;
  unsigned points = 0;
  Effect effect = Effect::pause;
  int error = 0;
};

struct Control {
  std::array<Trap, 4> traps;
  uint64_t boot = 1;
  bool skip_file_syncs = false;
  // A call and its record must not be parted by a signal. So the harness sets `frozen`, and waits
  // until `recording` is false.
  std::atomic<bool> frozen = false;
  std::atomic<bool> recording = false;
};

// `length` bytes follow: the data of a write, or a path, or two with a zero byte between them.
struct Record {
  enum class Kind {
    create,
    make_directory,
    remove,
    rename,
    sync_directory,
    write,
    resize,
    sync,
    failed_sync
  };

  Kind kind = Kind::create;
  uint64_t inode = 0;
  int64_t offset = 0;  // Or the new size.
  uint64_t length = 0;
};

}  // namespace clf::faults
