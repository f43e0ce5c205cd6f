#include "tools/terminal/progress_bar.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "tools/terminal/output.hpp"

namespace clf {
namespace {

constexpr std::chrono::milliseconds draw_interval{100};
constexpr int bar_width = 20;

// One less than the terminal has, so that a full line does not wrap.
size_t usable_columns() {
  winsize size{};
  return (::ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80) - 1;
}

// The longest suffix of `text` that surely fits: a character beyond ASCII may take two columns.
std::string_view tail_within(std::string_view text, size_t columns) {
  size_t start = text.size();
  for (size_t at = start, used = 0; at-- > 0;) {
    const auto byte = static_cast<unsigned char>(text[at]);
    if ((byte & 0xC0) == 0x80) continue;
    used += byte < 0x80 ? 1 : 2;
    if (used > columns) break;
    start = at;
  }
  return text.substr(start);
}

}  // namespace

bool ProgressBar::possible() {
  const char* type = std::getenv("TERM");
  if (::isatty(STDERR_FILENO) == 0 || (type != nullptr && type == std::string_view("dumb")))
    return false;
  const pid_t foreground = ::tcgetpgrp(STDERR_FILENO);
  return foreground < 0 || foreground == ::getpgrp();
}

ProgressBar::~ProgressBar() {
  const MutexLock lock(mutex_);
  if (next_draw_ != start_) draw();
  end_status_line();
}

void ProgressBar::advance(int64_t bytes, std::string_view name) {
  const MutexLock lock(mutex_);
  done_ += std::min(bytes, INT64_MAX - done_);
  name_ = name;
  if (Clock::now() < next_draw_) return;
  next_draw_ = Clock::now() + draw_interval;
  draw();
}

void ProgressBar::draw() const {
  if (!possible()) return;
  const auto done = static_cast<double>(done_);
  std::string line = shown_size(done_);
  if (total_ > 0) {
    const int percent =
        done_ >= total_ ? 100
                        : std::min(99, static_cast<int>(done * 100 / static_cast<double>(total_)));
    line = fmt::format("{:3}% [{:<{}}] {}", percent, std::string(percent * bar_width / 100, '#'),
                       bar_width, shown_size(total_));
  }
  if (const std::chrono::duration<double> time = Clock::now() - start_; time >= draw_interval)
    line += fmt::format("  {}/s",
                        shown_size(static_cast<int64_t>(std::min(done / time.count(), 1e18))));
  line += "  ";
  const size_t columns = usable_columns();
  line.resize(std::min(line.size(), columns));
  line += tail_within(shown_name(name_), columns - line.size());
  show_status_line(line);
}

}  // namespace clf
