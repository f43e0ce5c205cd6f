#include "tools/terminal/output.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <utility>

#include "base/mutex.hpp"

namespace clf {
namespace {

Mutex terminal_mutex;
bool status_shown GUARDED_BY(terminal_mutex) = false;

}  // namespace

std::string shown_size(int64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  const char* unit = "KMGTPE";
  double amount = static_cast<double>(bytes) / 1024;
  for (; amount >= 1000; ++unit) amount /= 1024;
  return fmt::format("{:.1f} {}iB", amount, *unit);
}

void report(std::string_view message) {
  std::fflush(stdout);
  const MutexLock lock(terminal_mutex);
  std::fprintf(stderr, "%sclf: %s\n", std::exchange(status_shown, false) ? "\r\x1B[K" : "",
               shown_message(message).c_str());
}

void show_status_line(std::string_view line) {
  const MutexLock lock(terminal_mutex);
  status_shown = true;
  std::fprintf(stderr, "\r%s\x1B[K", shown_message(line).c_str());
}

void end_status_line() {
  const MutexLock lock(terminal_mutex);
  if (std::exchange(status_shown, false)) std::fputc('\n', stderr);
}

}  // namespace clf
