// The shared file pointers of the groups that have a file open: counters in memory.
#pragma once

#include <cstdint>
#include <map>
#include <mutex>

#include "falls_core/checked.hpp"
#include "storage_service/protocol/messages.hpp"

namespace clf {

// Safe for any number of threads.
class SharedPointers {
 public:
  // Returns the value before the step.
  int64_t advance(SubfileId subfile, const PointerStep& step) {
    const std::lock_guard lock(mutex_);
    const Pointer start{step.epoch, step.start};
    Pointer& pointer = pointers_[subfile].try_emplace(step.group, start).first->second;
    if (step.epoch < pointer.epoch) {
      throw Error(Code::invalid_argument,
                  "another rank has reset the shared file pointer meanwhile");
    }
    if (step.epoch > pointer.epoch) pointer = start;
    return std::exchange(pointer.value, checked_add(pointer.value, step.distance));
  }

  void drop(SubfileId subfile, uint64_t group) {
    const std::lock_guard lock(mutex_);
    auto& groups = pointers_[subfile];
    groups.erase(group);
    if (groups.empty()) pointers_.erase(subfile);
  }

  // Also those of groups that died without closing.
  void drop_all(SubfileId subfile) {
    const std::lock_guard lock(mutex_);
    pointers_.erase(subfile);
  }

 private:
  struct Pointer {
    int64_t epoch;
    int64_t value;
  };

  std::mutex mutex_;
  std::map<SubfileId, std::map<uint64_t, Pointer>> pointers_;
};

}  // namespace clf
