// The command line of clf-bench.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "mpi_bench/patterns.hpp"
#include "mpi_bench/target.hpp"

namespace clf::bench {

enum class Experiment { patterns, streams, metadata, checkpoint };

// What a timed trial does besides writing and reading.
struct Conditions {
  bool sync = false;
  std::vector<std::string> cold;  // Directories that leave the page cache before the read.
  std::string counters;           // The command for read_counters, if any.
};

struct Options {
  // What --help or --version prints. If it is not empty, nothing is to be measured.
  std::string info_text;
  Experiment experiment = Experiment::patterns;
  std::vector<Target> targets;
  std::vector<const Pattern*> patterns;
  double scale = 1;
  std::vector<int> pieces;  // Empty for those of each pattern.
  double density = 0.5;
  int repetitions = 5;
  int warmups = 1;
  // If given, overlap is measured instead of speed, with work this many times as long as the write.
  std::optional<double> overlap;
  Conditions conditions;
  bool json = false;
};

// `arguments` leaves out the program's name. Throws Code::invalid_argument.
Options parse_options(std::vector<std::string> arguments);

}  // namespace clf::bench
