// Asks foreign code a question in a child process, where it may crash or hang.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

// What `action` prints in a fork of this process, up to a limit of time and size. Call it before
// any thread starts.
std::string probe(const std::function<void()>& action);
// What a program prints, up to the same time. It does not get clf's preload. For any moment.
std::string probe_program(const std::vector<std::string>& words);

// The rest of the first line of `output` that holds `label`; empty if there is none.
std::string text_after(std::string_view label, const std::string& output);
// For a message about an answer that makes no sense.
std::string first_line(const std::string& output);

}  // namespace clf
