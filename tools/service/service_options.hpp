// The options that `clf start` and `clf run` share.
#pragma once

#include <vector>

#include "tools/service/service.hpp"
#include "tools/terminal/command_line.hpp"

namespace clf {

std::vector<Option> start_option_list();

// Also reads the host file, and looks for a Slurm allocation.
StartOptions parse_start_options(const Arguments& arguments);

}  // namespace clf
