#include "tools/job/job.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "storage_service/config/interface.hpp"
#include "tools/job/keeper.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/signals.hpp"

namespace clf {

std::optional<std::string> Job::why_out_of_reach(const DataDirectory& directory,
                                                 const Hosts& hosts) {
  if (std::ranges::all_of(hosts, is_this_host, &Host::name) ||
      !is_loopback(read_config(directory.config_path()).manager)) {
    return std::nullopt;
  }
  return fmt::format(
      "the service in {} listens on loopback, out of reach of ranks on other hosts; restart it "
      "with --interface, or use a new directory",
      directory.path());
}

void Job::export_variables(const Variables& variables) {
  for (const auto& [name, value] : variables) ::setenv(name.c_str(), value.c_str(), 1);
}

int Job::run_program(std::vector<std::string> words, ForkMode fork_mode, Keeping keeping,
                     int lifeline) {
  const bool kept = keeping == Keeping::kept;
  if (kept)
    words.insert(words.begin(), {own_path(), std::string(keeper_flag), std::to_string(lifeline)});
  const std::vector<char*> arguments = exec_array(words);
  Child program = [&] {
    // Signals are held back until both processes know what to do with them.
    const BlockedSignals blocked;
    throw_if_interrupted();
    Child child(fork_mode, [&] {
      ::prctl(PR_SET_PDEATHSIG, kept ? relayed(SIGTERM) : SIGTERM);
      stop_deferring_signals();
      if (!kept) blocked.restore();
      if (lifeline >= 0) ::fcntl(lifeline, F_SETFD, 0);
      ::execv(arguments[0], arguments.data());
      std::perror(arguments[0]);
      ::_exit(EXIT_FAILURE);
    });
    forward_signals_to(child.pid(), kept ? Forwarding::relayed : Forwarding::plain);
    return child;
  }();
  const int status = program.wait();
  forward_signals_to(0);
  // What mpiexec returns after a signal is a matter of timing, and may be 0.
  if (deferred_signal() != 0) return signal_status_base + deferred_signal();
  return status;
}

}  // namespace clf
