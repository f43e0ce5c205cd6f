// The calls on a host that are making, removing or altering real files just now. It is part of the
// host's PendingFilter, and orders such a call and a name that is becoming pending:
//
//   the caller    enters its names, then reads the filter, makes the call, and leaves
//   the server    sets the name's bit in the filter, then looks for the name here
//
// So either the caller sees the bit and waits for the drain queue, or the server sees the caller,
// and the name does not become pending. It needs the C library alone, and takes no lock.
#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdint>

namespace clf {

class CallsInFlight {
 public:
  using NameHash = uint16_t;

  // What leave() needs.
  struct Entry {
    std::atomic<uint64_t>* slot = nullptr;
    uint64_t value = 0;
  };

  // If the table is full, the call goes unseen. The drain queue then reports a conflict as a loss.
  Entry enter(pid_t caller, NameHash name, NameHash other_name) {
    const auto pid = static_cast<uint64_t>(caller);
    const uint64_t value = pid << pid_shift | uint64_t{name} << name_shift | other_name;
    for (size_t i = 0; i < slots_.size(); ++i) {
      std::atomic<uint64_t>& slot = slots_[(pid * slots_per_cache_line + i) % slots_.size()];
      if (uint64_t free = 0; slot.compare_exchange_strong(free, value)) return {&slot, value};
    }
    return {};
  }

  static void leave(Entry entry) {
    if (entry.slot != nullptr) entry.slot->compare_exchange_strong(entry.value, 0);
  }

  // Also frees the slots of processes that were killed in a call.
  bool has(NameHash name) {
    bool found = false;
    for (std::atomic<uint64_t>& slot : slots_) {
      const uint64_t value = slot;
      if (value == 0) continue;
      if (::kill(static_cast<pid_t>(value >> pid_shift), 0) != 0 && errno == ESRCH) {
        leave({&slot, value});
      } else {
        found |= static_cast<NameHash>(value >> name_shift) == name ||
                 static_cast<NameHash>(value) == name;
      }
    }
    return found;
  }

 private:
  static constexpr int pid_shift = 32;
  static constexpr int name_shift = 16;
  static constexpr size_t slots_per_cache_line = 8;

  std::array<std::atomic<uint64_t>, 2048> slots_;  // 0 if free.
};

}  // namespace clf
