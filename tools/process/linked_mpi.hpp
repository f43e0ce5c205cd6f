// Tells which MPI a program is linked with, without running the program.
#pragma once

#include <string>

#include "base/mpi_library.hpp"

namespace clf {

struct LinkedMpi {
  enum class Kind {
    shared,      // It loads an MPI library, which `mpi` and `library` describe.
    none,        // It loads none at its start.
    no_loader,   // It is linked statically.
    script,      // It is no executable of this machine's kind.
    unloadable,  // It or its MPI cannot be loaded here, for the reason in `cause`.
  };

  Kind kind;
  MpiLibrary mpi;
  std::string library;
  std::string cause;
};

// Forks, so call it before any thread starts.
LinkedMpi find_linked_mpi(const std::string& program_path);

}  // namespace clf
