// Shows names and messages so that no byte in them can disturb a terminal.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace clf {

// The name itself if it is plain text; otherwise in double quotes, with C escapes.
std::string shown_name(std::string_view name);
// The message on one line, with C escapes for control characters and bytes that are not UTF-8.
std::string shown_message(std::string_view message);

// Such as "512 B" or "1.5 GiB".
std::string shown_size(int64_t bytes);

// Prints "clf: message" to the standard error. Never throws for want of a reader.
void report(std::string_view message);

// Writes `line` over the terminal's last line, on the standard error. A report first erases it.
void show_status_line(std::string_view line);
// Leaves that line standing, if there is one.
void end_status_line();

}  // namespace clf
