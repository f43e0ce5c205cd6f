// Warnings on the standard error of the program.
#pragma once

#include <string>

namespace clf {

// Prints "clf: " and the line, unless this process has printed it before. Safe for any thread.
void warn_once(const std::string& line);

}  // namespace clf
