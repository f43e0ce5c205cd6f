#include "tests/harness/process.hpp"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <ostream>
#include <system_error>
#include <thread>

namespace clf::harness {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto poll_interval = 1ms;

std::vector<std::string> environment_with(Environment variables) {
  variables.insert({{"UCX_TLS", "self,sm"},
                    {"CLF_CONFIG", std::nullopt},
                    {"SLURM_JOB_ID", std::nullopt},
                    {"SLURM_NODELIST", std::nullopt},
                    {"PBS_NODEFILE", std::nullopt},
                    {"LSB_DJOB_HOSTFILE", std::nullopt},
                    {"LSB_MCPU_HOSTS", std::nullopt},
                    {"LSB_HOSTS", std::nullopt},
                    {"ROMIO_HINTS", std::nullopt},
                    {"ROMIO_FSTYPE_FORCE", std::nullopt}});
  std::vector<std::string> entries;
  for (char** inherited = environ; *inherited != nullptr; ++inherited) {
    std::string entry = *inherited;
    if (!variables.contains(entry.substr(0, entry.find('=')))) entries.push_back(std::move(entry));
  }
  for (const auto& [name, value] : variables) {
    if (value) entries.push_back(name + "=" + *value);
  }
  return entries;
}

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers(words.size() + 1);
  for (size_t i = 0; i < words.size(); ++i) pointers[i] = const_cast<char*>(words[i].c_str());
  return pointers;
}

void redirect(int descriptor, const char* path, int flags) {
  ::dup2(::open(path, flags | O_CLOEXEC), descriptor);
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  return stream << (outcome.timed_out ? "timed out, " : "") << "status " << outcome.status
                << "\n--- output\n"
                << outcome.out << "--- errors\n"
                << outcome.err;
}

Process::Process(const std::vector<std::string>& command, const RunOptions& options)
    : deadline_(Clock::now() + options.timeout) {
  const std::vector<std::string> environment = environment_with(options.environment);
  const std::vector<char*> argv = pointers_to(command);
  const std::vector<char*> envp = pointers_to(environment);
  const std::string out = captures_ / "out";
  const std::string err = captures_ / "err";
  write_file(out, "");
  write_file(err, "");
  pid_ = ::fork();
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid_ > 0) return;

  ::setsid();
  // A shell that ran the tests in the background made them ignore these.
  ::signal(SIGINT, SIG_DFL);
  ::signal(SIGQUIT, SIG_DFL);
  redirect(STDIN_FILENO, "/dev/null", O_RDONLY);
  redirect(STDOUT_FILENO, out.c_str(), O_WRONLY | O_APPEND);
  redirect(STDERR_FILENO, err.c_str(), O_WRONLY | O_APPEND);
  if (options.directory.empty() || ::chdir(options.directory.c_str()) == 0) {
    ::execvpe(argv[0], argv.data(), envp.data());
  }
  std::perror(argv[0]);
  ::_exit(127);
}

Process::~Process() {
  end();
}

bool Process::running() {
  int status = 0;
  if (!status_ && ::waitpid(pid_, &status, WNOHANG) == pid_) {
    status_ = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
  }
  return !status_;
}

// SIGTERM first, since only mpiexec can end its ranks, which have sessions of their own.
void Process::end() {
  if (!running()) return;
  ::kill(-pid_, SIGTERM);
  const auto kill_deadline = Clock::now() + 10s;
  while (running()) {
    if (Clock::now() > kill_deadline) ::kill(-pid_, SIGKILL);
    std::this_thread::sleep_for(poll_interval);
  }
}

bool Process::await_output(const std::string& text) {
  for (;; std::this_thread::sleep_for(poll_interval)) {
    const bool last_look = !running() || Clock::now() > deadline_;
    if (read_file(captures_ / "out").find(text) != std::string::npos) return true;
    if (last_look) return false;
  }
}

Outcome Process::wait() {
  while (running() && Clock::now() < deadline_) std::this_thread::sleep_for(poll_interval);
  const bool timed_out = running();
  end();
  return {*status_, timed_out, read_file(captures_ / "out"), read_file(captures_ / "err")};
}

Outcome run(const std::vector<std::string>& command, const RunOptions& options) {
  return Process(command, options).wait();
}

}  // namespace clf::harness
