#include "tools/process/file_janitor.hpp"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <vector>

#include "base/error.hpp"
#include "tools/process/pipe.hpp"
#include "tools/process/programs.hpp"

namespace clf {

// Unlike fork, posix_spawn copies no page tables and does not disturb memory registered for RDMA.
FileJanitor::FileJanitor(const std::string& path) {
  Pipe pipe;
  std::vector<std::string> words{"/bin/sh", "-c", R"(read -r _; command -p rm -f -- "$0")", path};
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, pipe.reader.get(), STDIN_FILENO);
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  ::posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  std::array<char*, 1> no_environment{};
  const int failure = ::posix_spawn(&shell_, words.front().c_str(), &actions, &attributes,
                                    exec_array(words).data(), no_environment.data());
  ::posix_spawnattr_destroy(&attributes);
  ::posix_spawn_file_actions_destroy(&actions);
  if (failure != 0) throw system_error("cannot start " + words.front(), failure);
  to_shell_ = std::move(pipe.writer);
}

FileJanitor::~FileJanitor() {
  ::kill(shell_, SIGKILL);
  TEMP_FAILURE_RETRY(::waitpid(shell_, nullptr, 0));
}

}  // namespace clf
