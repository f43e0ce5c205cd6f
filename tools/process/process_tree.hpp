// The processes below this one, as /proc shows them.
#pragma once

#include <sys/types.h>

#include <functional>
#include <string>
#include <vector>

namespace clf {

struct Descendant {
  pid_t pid;
  std::string program;  // The file name of its executable. Empty if that cannot be read.

  bool ignores(int signal_number) const;
  bool has_loaded_mpi() const;
  std::string first_argument() const;
  // A name that both ends of a pipe have. Empty if the descriptor is no pipe.
  std::string pipe_at(int descriptor) const;
};

// The live ones, parents first. It leaves out those that have started a session of their own, as
// daemons do, unless that is `command`; and all that are below them or below one for which
// `is_leaf` holds.
std::vector<Descendant> descendants(pid_t command,
                                    const std::function<bool(const Descendant&)>& is_leaf);

}  // namespace clf
