// `clf doctor` on MPI. What might crash or hang runs in a child, which also keeps the MPI library
// out of this process.
#include <dlfcn.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <sstream>

#include "base/error.hpp"
#include "base/text.hpp"
#include "rdma_transport/socket.hpp"
#include "tools/doctor/doctor.hpp"
#include "tools/process/pipe.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

constexpr std::string_view built_for = CLF_MPICH_VERSION;
constexpr std::chrono::seconds timeout{20};
constexpr size_t max_output = size_t{64} << 10;

// What `action` prints in a child process, up to `timeout` and `max_output`.
std::string output_of(const std::function<void()>& action) {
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

// The rest of the first line that holds `label`; empty if there is none.
std::string after(std::string_view label, const std::string& output) {
  std::istringstream lines(output);
  for (std::string line; std::getline(lines, line);) {
    if (const size_t at = line.find(label); at != std::string::npos)
      return std::string(trim(std::string_view(line).substr(at + label.size())));
  }
  return "";
}

std::string first_line(const std::string& output) {
  return output.empty() ? "it gives no answer" : after("", output);
}

Diagnosis examine_launcher() {
  const std::string remedy = fmt::format(
      "put the mpiexec of MPICH {} first in PATH (on Debian, install the package mpich)",
      built_for);
  const std::optional<std::string> path = find_mpiexec();
  if (!path) return {Verdict::problem, "mpiexec is not in PATH", remedy};
  const std::string output = output_of([&] {
    ::execl(path->c_str(), path->c_str(), "--version", nullptr);
    std::perror("cannot run it");
  });
  const std::string version = after("Version:", output);
  if (output.find("HYDRA") == std::string::npos || version.empty()) {
    return {Verdict::problem, fmt::format("{} is not MPICH's: {}", *path, first_line(output)),
            remedy};
  }
  if (version == built_for) return {Verdict::ok, fmt::format("{} is MPICH {}'s", *path, version)};
  // Launchers and libraries of different versions mostly understand each other.
  return {Verdict::warning,
          fmt::format("{} is from MPICH {}, and clf was built for {}", *path, version, built_for),
          remedy};
}

// Loads the driver as a rank would, and prints the path and version of its MPI library.
void print_mpi_library(const std::string& driver) {
  // If a symbol is missing, the version that lacks it is still worth knowing.
  if (::dlopen(driver.c_str(), RTLD_NOW | RTLD_GLOBAL) == nullptr) {
    fmt::print("Loader: {}\n", ::dlerror());
    ::dlopen(driver.c_str(), RTLD_LAZY | RTLD_GLOBAL);
  }
  void* function = ::dlsym(RTLD_DEFAULT, "PMPI_Get_library_version");
  Dl_info library{};
  if (function == nullptr || ::dladdr(function, &library) == 0) return;
  // MPI allows this call before MPI_Init. No library has a longer limit for the text.
  std::string text(max_output, '\0');
  int length = 0;
  reinterpret_cast<int (*)(char*, int*)>(function)(text.data(), &length);
  fmt::print("Library: {}\nCalls itself: {}\n", library.dli_fname, text.c_str());
}

Diagnosis examine_library() {
  std::string driver;
  try {
    driver = romio_library_path();
  } catch (const Error& error) {
    return {Verdict::problem, error.what(),
            "install clf again, and move its folders only together"};
  }
  const std::string output = output_of([&] { print_mpi_library(driver); });
  const std::string library = after("Library:", output);
  const std::string version = after("MPICH Version:", output);
  const std::string remedy = fmt::format(
      "make the loader find MPICH {} (see LD_LIBRARY_PATH and LD_PRELOAD), or build clf again "
      "with the MPICH that your programs use",
      built_for);
  if (!library.empty() && version != built_for) {
    return {Verdict::problem,
            fmt::format("{} is {}, but {} was built for MPICH {}", library,
                        version.empty() ? after("Calls itself:", output) : "MPICH " + version,
                        romio_library, built_for),
            remedy};
  }
  if (const std::string cause = after("Loader:", output); library.empty() || !cause.empty()) {
    return {Verdict::problem,
            fmt::format("cannot load {}: {}", driver, cause.empty() ? first_line(output) : cause),
            remedy};
  }
  return {Verdict::ok,
          fmt::format("{} is MPICH {}, which {} was built for", library, version, romio_library)};
}

}  // namespace

Findings examine_mpi() {
  return {examine_launcher(), examine_library()};
}

}  // namespace clf
