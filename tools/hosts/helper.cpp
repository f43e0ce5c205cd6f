#include "tools/hosts/helper.hpp"

#include <sys/wait.h>

#include <csignal>
#include <cstdlib>

#include "base/error_context.hpp"
#include "base/text.hpp"
#include "storage_service/config/config.hpp"
#include "tools/hosts/report.hpp"
#include "tools/hosts/request_file.hpp"
#include "tools/hosts/request_log.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

class Helper {
 public:
  explicit Helper(const Arguments& arguments)
      : data_(arguments.value("data")),
        storage_(arguments.value("storage")),
        label_(arguments.has("label-from") ? to_lower(variable(arguments.value("label-from")))
                                           : only_label),
        lifetime_(arguments.has("stay") ? Lifetime::ends_with_caller : Lifetime::independent) {}

  void serve(HostRequest request, int round) {
    host_ = request.host;
    request.lifetime = lifetime_;
    HostReport outcome;
    try {
      const DataDirectory directory(data_);
      if (!is_stop(request.action)) require_visible(directory);
      outcome.states = execute_request(directory, storage_, request);
    } catch (...) {
      outcome.error = current_error().what();
    }
    print_report(label_, round, request.daemons, outcome);
  }

  void serve_log(const std::string& path) {
    // The launcher has not said which task this is, so each host will get a step of its own.
    if (label_.empty()) return;
    print_presence(label_, Presence::joined);
    try {
      DataDirectory(data_).refresh();
      RequestLogReader log(path, label_);
      while (const std::optional<HostRequest> request = log.await_request())
        serve(*request, log.round());
    } catch (...) {
      report(current_error().what());
    }
    print_presence(label_, Presence::left);
  }

  // Keeps the Slurm step, and so its daemons, until they have ended. A signal means that the job is
  // being ended, and that `clf stop` may not get a step of its own.
  void stay_with_daemons() const {
    sigset_t awaited;
    ::sigemptyset(&awaited);
    for (const int number : {SIGCHLD, SIGINT, SIGTERM, SIGHUP, SIGQUIT})
      ::sigaddset(&awaited, number);
    const BlockedSignals blocked;
    bool ending = deferred_signal() != 0;
    constexpr timespec poll_interval{.tv_nsec = 200'000'000};
    for (pid_t ended = 0; (ended = ::waitpid(-1, nullptr, WNOHANG)) >= 0;) {
      if (ended > 0) continue;
      const int number = ::sigtimedwait(&awaited, nullptr, ending ? &poll_interval : nullptr);
      ending |= number > 0 && number != SIGCHLD;
      if (!ending) continue;
      try {
        serve_request_file(DataDirectory(data_), storage_, host_);
      } catch (...) {
        report(current_error().what());
      }
    }
  }

 private:
  static void require_visible(const DataDirectory& directory) {
    directory.refresh();
    with_context("--data must be on a file system that all hosts see",
                 [&] { read_key(directory.config_path()); });
  }

  std::string data_;
  Storage storage_;
  std::string label_;
  Lifetime lifetime_;
  std::string host_;  // As the last request has named it.
};

// Exits with 0 even after reporting an error, or the launcher would end the other helpers.
int on_host(const Arguments& arguments) {
  defer_signals();
  // `sbatch --signal` sends these to every step.
  for (const int number : {SIGUSR1, SIGUSR2}) std::signal(number, SIG_IGN);
  Helper helper(arguments);
  if (arguments.has("requests")) {
    helper.serve_log(arguments.value("requests"));
  } else {
    helper.serve(parse_request(arguments.value("host"), arguments.operands), only_round);
  }
  if (arguments.has("stay")) helper.stay_with_daemons();
  return EXIT_SUCCESS;
}

}  // namespace

Command on_host_command() {
  return {.name = "--on-host",
          .synopsis =
              "--data DIR --storage PATH [OPTIONS] {--requests FILE | --host NAME ACTION "
              "[DAEMON...]}",
          .summary = "Do one host's part of `clf start` or `clf stop`",
          .details = "Those commands run it. It is no interface for anything else.",
          .options = {{"data", "DIR", "the service's directory"},
                      {"storage", "PATH", "the directory for this host's data"},
                      {"requests", "FILE", "the log of requests to follow"},
                      {"label-from", "VARIABLE", "where the launcher says which task this is"},
                      {"host", "NAME", "this host's name in the list of hosts"},
                      {"stay", nullptr, "end with the daemons, and they with this process"}},
          .operands = Operands::optional,
          .run = on_host};
}

}  // namespace clf
