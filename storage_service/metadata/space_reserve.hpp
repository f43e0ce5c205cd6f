// Disk space that the manager sets aside, because recording a deletion needs some: without it, a
// full disk could never be emptied.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <string>

#include "base/error.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

// For one thread at a time.
class SpaceReserve {
 public:
  SpaceReserve(Disk& disk, std::string path) : disk_(disk), path_(std::move(path)) { refill(); }

  // Runs `change` again after giving up more of the reserve, for as long as it fails for lack of
  // space.
  void spend_on(const std::function<void()>& change) {
    while (true) {
      try {
        return change();
      } catch (const Error& error) {
        const int64_t left = file_ && lacks_space(error.code()) ? file_->state().size : 0;
        if (left == 0) throw;
        full_ = false;
        file_->resize(std::max<int64_t>(left - portion, 0));
      }
    }
  }

  // Takes back as much as there is room for.
  void refill() {
    if (full_) return;
    try {
      if (!file_) file_ = disk_.open(path_);
      if (!file_) file_ = disk_.create(path_);
      for (int64_t wanted = portion; wanted <= size; wanted += portion) {
        file_->allocate(wanted);
        // The size tells spend_on() how much is left.
        if (file_->state().size < wanted) file_->resize(wanted);
      }
      full_ = true;
    } catch (const Error& error) {
      if (!lacks_space(error.code())) throw;
    }
  }

 private:
  static constexpr int64_t size = int64_t{2} << 20;
  static constexpr int64_t portion = int64_t{64} << 10;

  Disk& disk_;
  std::string path_;
  std::unique_ptr<DiskFile> file_;
  bool full_ = false;
};

}  // namespace clf
