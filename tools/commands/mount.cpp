// `clf mount` and `clf unmount`.
#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <thread>

#include "base/descriptor.hpp"
#include "base/error_context.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/config/mount_records.hpp"
#include "storage_service/config/mount_table.hpp"
#include "tools/commands/commands.hpp"
#include "tools/process/preload.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

// The path as the mount table spells it. A slash at the end would make this ask the mounted file
// system, which may be dead.
std::string resolved(std::string directory) {
  while (directory.size() > 1 && directory.ends_with('/')) directory.pop_back();
  std::error_code error;
  const fs::path path = fs::canonical(directory, error);
  if (error) throw system_error(directory, error.value());
  return path;
}

bool process_is_gone(const std::string& mount_point) {
  struct statx status {};
  return ::statx(AT_FDCWD, mount_point.c_str(), AT_STATX_FORCE_SYNC, STATX_MODE, &status) != 0 &&
         (errno == ENOTCONN || errno == ECONNABORTED);
}

void check_mount_point(const std::string& directory) {
  if (const auto mounted = MountTable().find(directory);
      mounted && mounted->mount_point == directory) {
    if (process_is_gone(directory)) {
      throw Error(Code::stale, fmt::format("{} holds a mount whose process has ended; clear it "
                                           "with `clf unmount`",
                                           directory));
    }
    throw Error(Code::busy,
                fmt::format("{} is mounted already, from {}", directory, mounted->config_path));
  }
  std::error_code error;
  const fs::directory_iterator first(directory, error);
  if (error) throw system_error(directory, error.value());
  if (first != fs::directory_iterator()) {
    throw Error(Code::not_empty, directory + " is not empty, and a mount would hide its files");
  }
}

void check_device() {
  if (Descriptor(::open("/dev/fuse", O_RDWR | O_CLOEXEC))) return;
  const Error error = system_error("/dev/fuse", errno);
  throw Error(error.code(),
              fmt::format("{}. Mounting needs the kernel's fuse module, and access to that device; "
                          "`clf cp` and the prefix clf: work without",
                          error.what()));
}

const std::string& only_operand(const Arguments& arguments) {
  if (arguments.operands.size() > 1) {
    throw Error(Code::invalid_argument, "give one directory; --data names the service");
  }
  return arguments.operands.front();
}

int mount(const Arguments& arguments) {
  const std::string directory = resolved(only_operand(arguments));
  const fs::path config = fs::absolute(chosen_config_path(arguments));
  read_config(config);
  check_mount_point(directory);
  check_device();
  const std::string program = with_context("mounting needs a build with libfuse 3.14 or later",
                                           [] { return installed_path("clf-mount"); });
  // The key lies beside the name that was given, even if that is a link.
  std::vector<std::string> words{program, fs::canonical(config.parent_path()) / config.filename(),
                                 directory,
                                 arguments.has("foreground") ? "foreground" : "background"};
  ::setenv("LD_PRELOAD", other_preloads(variable("LD_PRELOAD")).c_str(), 1);
  ::execv(words[0].c_str(), exec_array(words).data());
  throw system_error("cannot run " + words[0], errno);
}

// Prints its own reason if it fails, unless `quiet`.
bool unmount_as_user(const std::string& directory, bool detach, bool quiet) {
  std::vector<std::string> words{
      "fusermount3", fmt::format("-u{}{}", detach ? "z" : "", quiet ? "q" : ""), "--", directory};
  pid_t child = 0;
  const int error =
      ::posix_spawnp(&child, words[0].c_str(), nullptr, nullptr, exec_array(words).data(), environ);
  if (error != 0) throw system_error("cannot run fusermount3", error);
  int status = 0;
  return ::waitpid(child, &status, 0) == child && status == 0;
}

// The mount holds a file open for a moment when it reloads it, so a busy one is tried again.
void end_mount(const std::string& directory, bool detach) {
  constexpr int attempts = 40;
  for (int attempt = 1; attempt <= attempts; ++attempt) {
    if (::umount2(directory.c_str(), UMOUNT_NOFOLLOW | (detach ? MNT_DETACH : 0)) == 0) return;
    const int cause = errno;
    if (cause != EPERM && cause != EBUSY) throw system_error("cannot unmount " + directory, cause);
    if (cause == EPERM && unmount_as_user(directory, detach, attempt < attempts)) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
  throw Error(Code::busy, fmt::format("cannot unmount {} while a process has a file open or its "
                                      "working directory there; --lazy detaches it anyway",
                                      directory));
}

int unmount(const Arguments& arguments) {
  const std::string directory = resolved(only_operand(arguments));
  const auto mounted = MountTable().find(directory);
  if (!mounted || mounted->mount_point != directory) {
    throw Error(Code::invalid_argument, "clf is not mounted on " + directory);
  }
  end_mount(directory, arguments.has("lazy"));
  remove_mount_records(mounted->config_path, directory);
  return 0;
}

}  // namespace

Command mount_command() {
  return {.name = "mount",
          .synopsis = "[--data DIR] [--foreground] DIRECTORY",
          .summary = "Show the service's files in an empty local directory",
          .details =
              "Returns once it is mounted. MPI-IO on a path under the mount goes straight to the\n"
              "service, if the program runs with libclf_romio.so.",
          .options = {service_option,
                      {"foreground", nullptr, "stay until unmounted; log to standard error"}},
          .operands = Operands::required,
          .run = mount};
}

Command unmount_command() {
  return {.name = "unmount",
          .synopsis = "[--lazy] DIRECTORY",
          .summary = "End a mount",
          .details = "Also clears a mount whose process has died. It needs no service.",
          .options = {{"lazy", nullptr, "detach it now, and end it when it is no longer in use"}},
          .operands = Operands::required,
          .run = unmount};
}

}  // namespace clf
