#include "tools/output.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <mutex>
#include <utility>

namespace clf {
namespace {

std::mutex terminal_mutex;
bool status_shown = false;

}  // namespace

std::string shown_name(std::string_view name) {
  std::string quoted = fmt::format("{:?}", name);
  return quoted.size() == name.size() + 2 ? std::string(name) : quoted;
}

std::string shown_message(std::string_view message) {
  // Quotes and backslashes stay as they are, since a message may hold text that is quoted already.
  std::string shown;
  while (!message.empty()) {
    const std::string_view plain = message.substr(0, message.find_first_of("\"\\"));
    const std::string quoted = fmt::format("{:?}", plain);
    shown.append(quoted, 1, quoted.size() - 2);
    const std::string_view mark = message.substr(plain.size(), 1);
    shown += mark;
    message.remove_prefix(plain.size() + mark.size());
  }
  return shown;
}

std::string shown_size(int64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  const char* unit = "KMGTPE";
  double amount = static_cast<double>(bytes) / 1024;
  for (; amount >= 1000; amount /= 1024) ++unit;
  return fmt::format("{:.1f} {}iB", amount, *unit);
}

void report(std::string_view message) {
  std::fflush(stdout);
  const std::lock_guard lock(terminal_mutex);
  std::fprintf(stderr, "%sclf: %s\n", std::exchange(status_shown, false) ? "\r\x1B[K" : "",
               shown_message(message).c_str());
}

void show_status_line(std::string_view line) {
  const std::lock_guard lock(terminal_mutex);
  status_shown = true;
  std::fprintf(stderr, "\r%s\x1B[K", shown_message(line).c_str());
}

void end_status_line() {
  const std::lock_guard lock(terminal_mutex);
  if (std::exchange(status_shown, false)) std::fputc('\n', stderr);
}

}  // namespace clf
