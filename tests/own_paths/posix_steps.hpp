// The steps of mixed_calls that use no MPI-IO: system calls, stdio and child processes.
#pragma once

#include "tests/own_paths/play.hpp"

namespace clf::test {

// All are collective over the play's ranks, though one rank makes the calls.

// Any of the steps, on names that it draws.
void posix_step(Play& play);

void stat_step(Play& play, const Name& name);
void read_step(Play& play, const Name& name);
void write_step(Play& play, const Name& name);
// Writes the start of the file by stdio. `mode` is as for fopen.
void header_step(Play& play, const Name& name, const char* mode);
void rename_step(Play& play, const Name& from, const Name& to);
void unlink_step(Play& play, const Name& name);
void chmod_step(Play& play, const Name& name);
// Logs the command's output and status.
void shell_step(Play& play, const std::string& command);

}  // namespace clf::test
