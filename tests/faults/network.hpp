// Hosts as network namespaces on one bridge, which has no way out.
#pragma once

#include <string>
#include <vector>

#include "base/descriptor.hpp"

namespace clf::faults {

class Network {
 public:
  // Moves the process, which must have one thread, into a user and a network namespace of its own.
  explicit Network(int hosts);

  int hosts() const { return static_cast<int>(hosts_.size()); }
  static std::string address_of(int host);
  // For a child process.
  void enter(int host) const;

  // One direction only. Packets on a cut link vanish, and the sender is not told.
  void set_link(int from, int to, bool works) const;
  void restore_all() const;
  // Whether each connection is known at both of its ends, and has nothing on its way.
  bool is_quiescent() const;

 private:
  struct Host {
    Descriptor space;
    Descriptor socket;
  };

  Descriptor home_;
  std::vector<Host> hosts_;
};

// Moves the process into a user namespace, and into new ones of these CLONE_NEW* kinds.
void isolate(int namespaces);

// Throws with errno's text if `result` is negative.
int checked(int64_t result, const char* action);

}  // namespace clf::faults
