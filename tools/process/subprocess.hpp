// Starts other programs, cut off from the caller's terminal, descriptors and signals.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <optional>
#include <string>
#include <vector>

#include "base/descriptor.hpp"
#include "tools/process/child.hpp"

namespace clf {

inline constexpr int extra_descriptor = 3;

// Whether a program gets a signal when this process ends.
enum class Tie { none, to_caller };

struct SpawnOptions {
  std::vector<std::string> environment;  // "NAME=value".
  const char* directory = nullptr;       // Null: the caller's.
  int output = -1;                       // Becomes its standard output and error.
  int extra = -1;                        // If set, becomes its `extra_descriptor`.
  Tie tie = Tie::none;
  int tie_signal = SIGTERM;
  Lineage lineage = Lineage::direct;
};

// In a session of its own, with empty input. `words` starts with the program's path.
Child spawn(std::vector<std::string> words, SpawnOptions options);

// Our MPI-IO library would pull MPI into a daemon. Other preloads are the user's business.
std::vector<std::string> environment_without_romio();

// A program whose output is kept. It needs no reader, so the program may outlive this process.
// Destroying it ends the program and its process group, unless keep() was called.
class Subprocess {
 public:
  Subprocess(const std::vector<std::string>& words, std::vector<std::string> environment, Tie tie,
             Lineage lineage = Lineage::direct);
  ~Subprocess();

  std::optional<int> status() { return child_.status(); }
  // Whether it has started other programs, which have all ended without its taking notice.
  bool waits_for_dead_children() const;
  // Its standard output and error so far.
  std::string output() const;
  void keep() { kept_ = true; }

 private:
  Descriptor output_;
  Child child_;
  bool kept_ = false;
};

}  // namespace clf
