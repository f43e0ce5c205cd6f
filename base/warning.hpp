// Warnings on the standard error of the program.
#pragma once

#include <string>
#include <string_view>

namespace clf {

// Prints "clf: warning: " and the text, in one write.
void warn(std::string_view text);

// Prints "source: " and the line, unless this process has printed it before. Safe for any thread.
void warn_once(const std::string& line, const char* source = "clf");

}  // namespace clf
