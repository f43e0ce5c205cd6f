// clf-mount, which `clf mount` becomes. It is a program of its own so that `clf` runs without
// libfuse.
#include <fcntl.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>

#include "base/descriptor.hpp"
#include "base/error.hpp"
#include "storage_service/config/interface.hpp"
#include "storage_service/config/mount_records.hpp"
#include "tools/mount/file_system.hpp"
#include "tools/mount/session.hpp"
#include "tools/process/pipe.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// Returns in a child. The parent exits: with 0 once the child writes to the result, or with 1 if
// the child ends first.
Descriptor fork_into_background() {
  ::closefrom(STDERR_FILENO + 1);
  Pipe pipe;
  const pid_t child = ::fork();
  if (child < 0) throw system_error("cannot start a process", errno);
  if (child == 0) {
    ::setsid();
    return std::move(pipe.writer);
  }
  pipe.writer = Descriptor();
  char ready = 0;
  ::_exit(::read(pipe.reader.get(), &ready, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
}

// A client may have the configuration in a place where it cannot write. It then keeps no log.
void leave_terminal(const std::filesystem::path& config_path) {
  const auto log_path = config_path.parent_path() / fmt::format("mount-{}.log", own_name());
  const Descriptor log(::open(log_path.c_str(), O_WRONLY | O_CREAT | O_APPEND, 0600));
  const Descriptor null(::open("/dev/null", O_RDWR));
  ::dup2(null.get(), STDIN_FILENO);
  ::dup2(null.get(), STDOUT_FILENO);
  ::dup2(log ? log.get() : null.get(), STDERR_FILENO);
}

void run(const std::string& config_path, const std::string& mount_point, bool foreground) {
  // The parent must see the pipe close only after an error has been printed.
  static Descriptor ready = foreground ? Descriptor() : fork_into_background();
  std::filesystem::current_path("/");
  spdlog::set_default_logger(spdlog::stderr_logger_mt("clf-mount"));

  const auto client = std::make_shared<Client>(config_path);
  client->look_up("/");
  FileSystem files(client);
  FuseSession session(files, config_path, mount_point);
  const MountRecord record(config_path, mount_point);
  if (!foreground) {
    leave_terminal(config_path);
    if (::write(ready.get(), "", 1) != 1) return;
    ready = Descriptor();
  }
  spdlog::info("mounted on {} by process {}", shown_name(mount_point), ::getpid());
  session.serve();
  spdlog::info("leaving {}", shown_name(mount_point));
}

}  // namespace
}  // namespace clf

int main(int argc, char** argv) {
  try {
    if (argc != 4) throw clf::Error(clf::Code::invalid_argument, "run `clf mount`, not clf-mount");
    clf::run(argv[1], argv[2], std::string_view(argv[3]) == "foreground");
    return EXIT_SUCCESS;
  } catch (...) {
    clf::report(clf::current_error().what());
    return EXIT_FAILURE;
  }
}
