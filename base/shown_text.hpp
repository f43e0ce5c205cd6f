// Shows names and messages so that no byte in them can disturb a terminal.
#pragma once

#include <string>
#include <string_view>

namespace clf {

// The name itself if it is plain text; otherwise in double quotes, with C escapes.
std::string shown_name(std::string_view name);
// The message on one line, with C escapes for control characters and bytes that are not UTF-8.
std::string shown_message(std::string_view message);

}  // namespace clf
