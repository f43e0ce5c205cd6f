// The `clf` command: picks a subcommand, and turns its errors into a message and an exit status.
#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>

#include "base/address_space.hpp"
#include "base/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/hosts/helper.hpp"
#include "tools/job/keeper.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

void print_overview(std::FILE* stream, const std::vector<Command>& commands) {
  fmt::print(stream,
             "Usage: clf COMMAND [OPTIONS] [ARGUMENTS]\n\n"
             "Runs clf, a parallel file system for MPI-IO, and works with its files.\n\n"
             "Commands:\n");
  for (const Command& command : commands) {
    fmt::print(stream, "  {:12}{}\n", command.name, command.summary);
  }
  fmt::print(stream,
             "\n`clf COMMAND --help` shows a command's options, `clf --version` the version.\n");
}

// Opens /dev/null for each closed standard stream, or a file could get its number and its output.
void fill_standard_streams() {
  for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; ++stream) {
    if (::fcntl(stream, F_GETFD) < 0) ::open("/dev/null", O_RDWR);
  }
}

int dispatch(const std::vector<std::string>& words) {
  if (words.empty() && is_task_prolog()) return run_task_prolog();
  if (words.size() > 1 && words[0] == rank_agent_flag) exec_rank({words.begin() + 1, words.end()});
  if (words.size() > 2 && words[0] == keeper_flag) return keep({words.begin() + 1, words.end()});
  std::vector commands{start_command(),    stop_command(),  status_command(),  run_command(),
                       exec_command(),     drain_command(), env_command(),     doctor_command(),
                       ls_command(),       cp_command(),    mv_command(),      rm_command(),
                       mkdir_command(),    cat_command(),   stat_command(),    df_command(),
                       relayout_command(), mount_command(), unmount_command(), fsck_command()};
  commands.push_back(completion_command(commands));
  if (words.empty()) {
    print_overview(stderr, commands);
    return usage_status;
  }
  if (words[0] == "--help" || words[0] == "-h") {
    print_overview(stdout, commands);
    return EXIT_SUCCESS;
  }
  if (words[0] == "--version") {
    print_version();
    return EXIT_SUCCESS;
  }
  if (const Command on_host = on_host_command(); words[0] == on_host.name) {
    return invoke(on_host, {words.begin() + 1, words.end()});
  }
  std::vector<std::string_view> names(commands.size());
  std::ranges::transform(commands, names.begin(), &Command::name);
  size_t position = 0;
  try {
    position = parse_choice(words[0], names);
  } catch (const Error& error) {
    report(error.within("unknown command").what());
    return usage_status;
  }
  return invoke(commands[position], {words.begin() + 1, words.end()});
}

}  // namespace
}  // namespace clf

int main(int argc, char** argv) {
  clf::fill_standard_streams();
  clf::fit_address_space_limit();
  try {
    const int status = clf::dispatch({argv + 1, argv + argc});
    if (std::fflush(stdout) != 0) throw clf::system_error("cannot write the output", errno);
    return status;
  } catch (...) {
    clf::report(clf::current_error().what());
    clf::raise_deferred_signal();
    return EXIT_FAILURE;
  }
}
