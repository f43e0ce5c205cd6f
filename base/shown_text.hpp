// Text for people to read: counts, and names and messages in which no byte can disturb a terminal.
#pragma once

#include <string>
#include <string_view>

namespace clf {

// The name itself if it is plain text; otherwise in double quotes, with C escapes.
std::string shown_name(std::string_view name);
// The message on one line, with C escapes for control characters and bytes that are not UTF-8.
std::string shown_message(std::string_view message);
// Such as "1 rank" or "2 ranks".
std::string counted(size_t count, std::string_view noun);

}  // namespace clf
