// The parent of the command of `clf exec`. A shell hands no signal on to the step that it waits
// for, and ends without it. So the keeper signals a script's processes one by one, and stays until
// its steps have ended: only then may files be staged out. It is a process of its own so that it
// can do that after `clf exec` was killed too.
//
// `clf run` puts Open MPI's mpiexec below one too.
//
// The command stays in the caller's process group, so the terminal and job control work as ever.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace clf {

// `clf --keep FD COMMAND...`, started with all signals blocked. FD is a descriptor that the keeper
// holds open and COMMAND does not get, or -1. The keeper hands on only relayed() signals.
inline constexpr std::string_view keeper_flag = "--keep";
// `words` are those after the flag. Returns the command's exit status.
int keep(std::vector<std::string> words);

}  // namespace clf
