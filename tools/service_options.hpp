// The options that `clf start` and `clf run` share.
#pragma once

#include <vector>

#include "tools/command_line.hpp"
#include "tools/service.hpp"

namespace clf {

std::vector<Option> start_option_list();

// Also reads the host file, and looks for a Slurm allocation.
StartOptions parse_start_options(const Arguments& arguments);

}  // namespace clf
