// When the program's error handlers run.
#pragma once

namespace clf {

// While it lives, ROMIO's errors on this thread are only returned. A handler may communicate, close
// the file or never return, so it must not run while other ranks still wait for this one.
class HandlersPostponed {
 public:
  HandlersPostponed() { active_ = true; }
  HandlersPostponed(const HandlersPostponed&) = delete;
  HandlersPostponed& operator=(const HandlersPostponed&) = delete;
  ~HandlersPostponed() { active_ = false; }

  static bool active() { return active_; }

 private:
  static inline thread_local bool active_ = false;  // NOLINT(readability-identifier-naming)
};

}  // namespace clf
