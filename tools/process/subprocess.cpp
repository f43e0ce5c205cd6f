#include "tools/process/subprocess.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <fstream>

#include "base/error.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

constexpr std::chrono::seconds exit_timeout{2};

// Runs in the child of a fork, so it must not allocate.
[[noreturn]] void exec_child(char** arguments, char** environment, const SpawnOptions& options) {
  ::setsid();
  for (int number = 1; number < NSIG; ++number) std::signal(number, SIG_DFL);
  sigset_t none;
  ::sigemptyset(&none);
  ::sigprocmask(SIG_SETMASK, &none, nullptr);
  if (options.lifetime == Lifetime::ends_with_caller)
    ::prctl(PR_SET_PDEATHSIG, options.parent_death_signal);
  ::umask(077);

  // Moved out of the way first, since either may have a number that dup2 is about to replace.
  const int output = ::fcntl(options.output, F_DUPFD, extra_descriptor + 1);
  const int extra = ::fcntl(options.extra, F_DUPFD, extra_descriptor + 1);
  ::dup2(::open("/dev/null", O_RDONLY), STDIN_FILENO);
  ::dup2(output, STDOUT_FILENO);
  ::dup2(output, STDERR_FILENO);
  ::closefrom(::dup2(extra, extra_descriptor) < 0 ? extra_descriptor : extra_descriptor + 1);
  if (options.directory == nullptr || ::chdir(options.directory) == 0) {
    ::execve(arguments[0], arguments, environment);
  }
  ::dprintf(STDERR_FILENO, "cannot run %s: %s\n", arguments[0], ::strerrordesc_np(errno));
  ::_exit(EXIT_FAILURE);
}

bool is_zombie(pid_t pid) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("State:")) return line.starts_with("State:\tZ");
  }
  return false;
}

Descriptor make_output_file() {
  Descriptor file(::memfd_create("clf-output", MFD_CLOEXEC));
  if (!file || ::fcntl(file.get(), F_SETFL, O_APPEND) != 0) {
    throw system_error("cannot make room for a program's output", errno);
  }
  return file;
}

}  // namespace

Child spawn(std::vector<std::string> words, SpawnOptions options) {
  std::vector<char*> arguments = exec_array(words);
  std::vector<char*> environment = exec_array(options.environment);
  return {options.fork_mode, [&] { exec_child(arguments.data(), environment.data(), options); }};
}

Subprocess::Subprocess(const std::vector<std::string>& words, std::vector<std::string> environment,
                       Lifetime lifetime, ForkMode fork_mode)
    : output_(make_output_file()),
      child_(spawn(words, {.environment = std::move(environment),
                           .output = output_.get(),
                           .lifetime = lifetime,
                           .fork_mode = fork_mode})) {}

Subprocess::~Subprocess() {
  if (kept_ || status()) return;
  const auto ended = [&] { return status().has_value(); };
  // SIGTERM goes to the launcher alone, which needs its children alive to pass the signal on.
  ::kill(child_.pid(), SIGTERM);
  if (wait_until(ended, exit_timeout)) return;
  ::kill(-child_.pid(), SIGKILL);
  wait_until(ended, exit_timeout);
}

bool Subprocess::has_only_zombie_children() const {
  std::ifstream children(fmt::format("/proc/{0}/task/{0}/children", child_.pid()));
  bool any = false;
  for (pid_t child = 0; children >> child; any = true) {
    if (!is_zombie(child)) return false;
  }
  return any;
}

std::string Subprocess::output() const {
  struct stat file {};
  std::string text(::fstat(output_.get(), &file) == 0 ? file.st_size : 0, '\0');
  text.resize(std::max<ssize_t>(0, ::pread(output_.get(), text.data(), text.size(), 0)));
  return text;
}

}  // namespace clf
