// What the commands say beside their results.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/shown_text.hpp"

namespace clf {

// Such as "512 B" or "1.5 GiB".
std::string shown_size(int64_t bytes);

// Prints "clf: message" to the standard error. Never throws for want of a reader.
void report(std::string_view message);

// Writes `line` over the terminal's last line, on the standard error. A report first erases it.
void show_status_line(std::string_view line);
// Leaves that line standing, if there is one.
void end_status_line();

}  // namespace clf
