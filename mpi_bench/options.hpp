// The command line of clf-bench.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "mpi_bench/patterns.hpp"
#include "mpi_bench/target.hpp"

namespace clf::bench {

struct Options {
  // The answer to --help or --version. If there is one, nothing is to be measured.
  std::string answer;
  bool streams = false;  // The streams experiment, in place of patterns.
  std::vector<Target> targets;
  std::vector<const Pattern*> patterns;
  double scale = 1;
  int piece = 4096;
  double density = 0.5;
  int repetitions = 5;
  int warmups = 1;
  // If given, overlap is measured instead of speed, with work this many times as long as the write.
  std::optional<double> overlap;
  bool json = false;
};

// `arguments` leaves out the program's name. Throws Code::invalid_argument.
Options parse_options(std::vector<std::string> arguments);

}  // namespace clf::bench
