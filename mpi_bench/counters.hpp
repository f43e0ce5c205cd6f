// Numbers that the user's command reads from a target, such as its servers' requests and time.
#pragma once

#include <map>
#include <string>

namespace clf::bench {

using Counters = std::map<std::string, double>;

// Runs the shell command, which must print a JSON object of numbers.
Counters read_counters(const std::string& command);
Counters growth(const Counters& before, Counters after);

}  // namespace clf::bench
