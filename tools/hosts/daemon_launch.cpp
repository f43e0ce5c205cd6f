#include "tools/hosts/daemon_launch.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>

#include "base/error.hpp"
#include "base/text.hpp"
#include "tools/process/pipe.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

constexpr int poll_milliseconds = 100;

}  // namespace

DaemonLaunch::DaemonLaunch(const DataDirectory& directory, const DaemonName& daemon,
                           const std::vector<std::string>& options, Lifetime lifetime)
    : title_(daemon.title()), log_path_(directory.log_path(daemon)) {
  std::vector<std::string> words{installed_path("clfd"), "--data", directory.path(), "--role",
                                 daemon.role};
  if (!daemon.is_manager()) words.insert(words.end(), {"--index", std::to_string(daemon.index)});
  words.insert(words.end(), options.begin(), options.end());
  words.insert(words.end(), {"--job-mark", directory.control_path(), "--ready-fd",
                             std::to_string(extra_descriptor)});

  const std::string action = "cannot start " + title_;
  const Descriptor log(::open(log_path_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  if (!log) throw system_error(log_path_, errno).within(action);
  Pipe pipe(action);
  ready_ = std::move(pipe.reader);
  // The parent-death signal is SIGKILL, because a job's daemon ignores SIGTERM.
  pid_ = spawn(words, {.environment = environment_without_preload(),
                       .directory = "/",
                       .output = log.get(),
                       .extra = pipe.writer.get(),
                       .lifetime = lifetime,
                       .parent_death_signal = SIGKILL})
             .pid();
}

DaemonLaunch::~DaemonLaunch() {
  if (pid_ > 0) end();
}

// A daemon's data survives SIGKILL, and one that has failed to start may not heed anything else.
int DaemonLaunch::end() {
  ::kill(pid_, SIGKILL);
  int status = 0;
  TEMP_FAILURE_RETRY(::waitpid(pid_, &status, 0));
  pid_ = 0;
  return status;
}

std::string DaemonLaunch::read_report(Deadline deadline) {
  std::string report;
  std::array<char, 1024> buffer{};
  while (std::chrono::steady_clock::now() < deadline) {
    throw_if_interrupted();
    pollfd readable{.fd = ready_.get(), .events = POLLIN};
    if (::poll(&readable, 1, poll_milliseconds) <= 0) continue;
    const ssize_t count = ::read(ready_.get(), buffer.data(), buffer.size());
    if (count == 0) return report;
    if (count > 0) report.append(buffer.data(), count);
  }
  throw Error(Code::timed_out,
              fmt::format("{} did not get ready in time; see {}", title_, log_path_));
}

void DaemonLaunch::await_ready(Deadline deadline) {
  const std::string report = read_report(deadline);
  ready_ = Descriptor();
  if (report.starts_with("ok ")) return;
  if (report.starts_with("error ")) {
    throw Error(Code::io, fmt::format("{} did not start: {}", title_, trim(report.substr(6))));
  }
  const int status = end();
  const std::string cause = WIFSIGNALED(status)
                                ? ::strsignal(WTERMSIG(status))
                                : fmt::format("exit status {}", WEXITSTATUS(status));
  throw Error(Code::io,
              fmt::format("{} ended before it was ready ({}); see {}", title_, cause, log_path_));
}

}  // namespace clf
