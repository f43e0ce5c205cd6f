// The commands' messages and status line on the standard error, and sizes for people to read.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/shown_text.hpp"

namespace clf {

// Such as "512 B" or "1.5 GiB".
std::string shown_size(int64_t bytes);

// Prints "clf: message" to the standard error. Ignores a failed write.
void report(std::string_view message);

// Writes `line` over the terminal's last line, on the standard error. A report first erases it.
void show_status_line(std::string_view line);
// Ends the status line, if there is one, and leaves it on the terminal.
void end_status_line();

}  // namespace clf
