// Warnings and the exit status, for failures that the library cannot throw to the program.
#pragma once

#include <string>

namespace clf::streams {

// A line on the standard error.
void warn(const std::string& text) noexcept;
// Turns an exit status of 0 into 1, once the program's exit handlers have run.
void fail_at_exit() noexcept;

}  // namespace clf::streams
