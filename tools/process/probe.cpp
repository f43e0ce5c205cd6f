#include "tools/process/probe.hpp"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <sstream>

#include "base/error.hpp"
#include "base/text.hpp"
#include "rdma_transport/socket.hpp"
#include "tools/process/pipe.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/subprocess.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

constexpr std::chrono::seconds timeout{20};
constexpr size_t max_output = size_t{64} << 10;

}  // namespace

std::string probe(const std::function<void()>& action) {
  Pipe pipe;
  std::fflush(stdout);
  const pid_t child = ::fork();
  if (child < 0) throw system_error("cannot start a process", errno);
  if (child == 0) {
    ::dup2(::open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    ::dup2(pipe.writer.get(), STDOUT_FILENO);
    ::dup2(pipe.writer.get(), STDERR_FILENO);
    action();
    std::fflush(stdout);
    ::_exit(EXIT_SUCCESS);
  }
  pipe.writer = {};

  std::string output;
  std::array<char, 4096> part{};
  pollfd readable{pipe.reader.get(), POLLIN};
  const Deadline deadline = deadline_after(timeout);
  while (output.size() < max_output && poll_until({&readable, 1}, deadline)) {
    const ssize_t size = ::read(pipe.reader.get(), part.data(), part.size());
    if (size <= 0) break;
    output.append(part.data(), size);
  }
  ::kill(child, SIGKILL);
  ::waitpid(child, nullptr, 0);
  return output;
}

std::string probe_program(const std::vector<std::string>& words) {
  Subprocess program(words, environment_without_preload(), Lifetime::ends_with_caller);
  wait_until([&] { return program.status().has_value(); }, timeout);
  return program.output();
}

std::string text_after(std::string_view label, const std::string& output) {
  std::istringstream lines(output);
  for (std::string line; std::getline(lines, line);) {
    if (const size_t at = line.find(label); at != std::string::npos)
      return std::string(trim(std::string_view(line).substr(at + label.size())));
  }
  return "";
}

std::string first_line(const std::string& output) {
  return output.empty() ? "it gives no answer" : text_after("", output);
}

}  // namespace clf
