// The hints that an open file was given, to tell at its close which were ignored and why.
#pragma once

#include <array>
#include <set>
#include <string>
#include <vector>

#include "mpi_io/hints/hints.hpp"

namespace clf {

// What became of the file, over all ranks.
struct HintOutcome {
  const Hints& hints;  // With the file's own striping, layout and transport.
  const Config& config;
  bool created = false;
  std::set<MethodId> methods;  // Those that some access used.
};

class HintLog {
 public:
  enum class Occasion : uint8_t { open, later, overridden };

  // For hints that were accepted. Keeps each once, and only so many.
  void note(const GivenHints& hints, Occasion occasion);

  Bytes encode() const;
  // Notes what another rank has encoded.
  void merge(ByteSpan encoded);

  // A line for each hint that had no effect or not the one asked for, fit to print.
  std::vector<std::string> ignored(const HintOutcome& outcome) const;

 private:
  std::array<std::set<GivenHint>, 3> given_;  // By Occasion.
};

}  // namespace clf
