#include "streams/warnings.hpp"

#include <unistd.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>

namespace clf::streams {
namespace {

// A process id, so that a forked child keeps its own status.
std::atomic<pid_t> failed_process = 0;

void correct_status(int status, void* /*argument*/) {
  if (status != 0 || failed_process != ::getpid()) return;
  warn("the exit status is 1, because a file that was being written could not be closed");
  std::fflush(nullptr);
  ::_exit(1);
}

// Handlers run in the reverse order of their registration, so this one must be there before the
// program's.
[[gnu::constructor]] void register_exit_handler() {
  ::on_exit(correct_status, nullptr);
}

}  // namespace

void warn(const std::string& text) noexcept {
  std::fprintf(stderr, "clf streams: %s\n", text.c_str());
}

void fail_at_exit() noexcept {
  failed_process = ::getpid();
}

}  // namespace clf::streams
