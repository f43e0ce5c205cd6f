// A disk call keeps one of the daemon's threads for as long as it takes. These wrappers bound the
// calls that run at once, so that a file or a whole file system that hangs leaves threads for the
// others. A call that has to wait its turn takes no thread.
#pragma once

#include <memory>

#include "base/budget.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

// What the files of one file system share. It must outlive them.
struct CallLimits {
  static constexpr int64_t calls_on_a_file = 12;
  static constexpr int64_t syncs_on_a_file = 8;  // Besides those calls.

  Budget calls{36};
  Budget syncs{16};  // They are slow even on a sound disk, and must leave room for writes.
};

std::unique_ptr<DiskFile> with_limits(std::unique_ptr<DiskFile> file, CallLimits& limits);
// `disk` must outlive the result, and that its files.
std::unique_ptr<Disk> with_limits(Disk& disk);

}  // namespace clf
