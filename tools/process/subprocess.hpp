// Starts other programs, isolated from the caller's terminal, descriptors and signals.
#pragma once

#include <csignal>
#include <optional>
#include <string>
#include <vector>

#include "base/descriptor.hpp"
#include "tools/process/child.hpp"

namespace clf {

inline constexpr int extra_descriptor = 3;

// Whether a program gets a signal when this process ends.
enum class Lifetime { independent, ends_with_caller };

struct SpawnOptions {
  std::vector<std::string> environment;  // "NAME=value".
  const char* directory = nullptr;       // Null: the caller's.
  int output = -1;                       // Becomes its standard output and error.
  int extra = -1;                        // If set, becomes its `extra_descriptor`.
  Lifetime lifetime = Lifetime::independent;
  int parent_death_signal = SIGTERM;
  ForkMode fork_mode = ForkMode::direct;
};

// In a session of its own, with empty input. `words` starts with the program's path.
Child spawn(std::vector<std::string> words, SpawnOptions options);

// A program whose output goes to a memory file. That needs no reader, so it may outlive this
// process. Destroying it ends the program and its process group, unless keep() was called.
class Subprocess {
 public:
  Subprocess(const std::vector<std::string>& words, std::vector<std::string> environment,
             Lifetime lifetime, ForkMode fork_mode = ForkMode::direct);
  ~Subprocess();

  std::optional<int> status() { return child_.status(); }
  // Whether it has children, and all of them have ended without being reaped.
  bool has_only_zombie_children() const;
  // Its standard output and error so far.
  std::string output() const;
  void keep() { kept_ = true; }

 private:
  Descriptor output_;
  Child child_;
  bool kept_ = false;
};

}  // namespace clf
