#include "preload/paths/watch.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstdlib>
#include <cstring>
#include <ctime>

#include "preload/paths/examine.hpp"

namespace clf::paths {
namespace {

using Path = std::array<char, PATH_MAX>;

enum class Role : uint8_t { unknown, bystander, program, program_under_all, tool };

std::atomic<Role> role = Role::unknown;
thread_local bool in_module = false;
std::atomic<pid_t> pid = 0;

// Written once, before `role` is.
Path config_path;
Path config_directory;

// A mapping is never removed, since another thread may be reading it.
std::atomic<PendingFilter*> filter = nullptr;
std::atomic<uint64_t> filter_inode = 0;
std::atomic<int64_t> last_look = 0;

bool is_in_effect() {
  // Libraries are listed in the order in which the loader searches them.
  Dl_info info{};
  link_map* library = nullptr;
  dladdr1(&role, &info, reinterpret_cast<void**>(&library), RTLD_DL_LINKMAP);
  for (; library != nullptr; library = library->l_next) {
    if (std::strstr(library->l_name, "/libc.so.") != nullptr) return true;
  }
  return false;
}

// Where both of clf's libraries are loaded, the second leaves everything to the first.
bool is_first_of_ours() {
  Dl_info own{};
  Dl_info first{};
  return dladdr(&role, &own) != 0 &&
         dladdr(dlsym(RTLD_DEFAULT, "clf_watches_paths"), &first) != 0 &&
         own.dli_fbase == first.dli_fbase;
}

// The commands of `clf` that may copy a buffered file. The others must work when drains cannot.
bool is_copying_command() {
  std::array<char, PATH_MAX + 8> line{};
  const int file = ::open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC);
  const ssize_t length = ::read(file, line.data(), line.size() - 2);
  ::close(file);
  const std::string_view command = line.data() + std::strlen(line.data()) + 1;
  return length > 0 && (command == "cp" || command == "run" || command == "exec");
}

bool selects_clf_for_all() {
  const char* forced = std::getenv("ROMIO_FSTYPE_FORCE");
  return forced != nullptr && (strcasecmp(forced, "clf:") == 0 || strcasecmp(forced, "clf") == 0);
}

bool find_config() {
  const char* named = std::getenv("CLF_CONFIG");
  if (named == nullptr || *named == '\0') return false;
  const char* slash = std::strrchr(named, '/');
  const char* last_name = slash ? slash + 1 : named;
  Path directory;
  std::snprintf(directory.data(), directory.size(), "%.*s.", static_cast<int>(last_name - named),
                named);
  return ::realpath(directory.data(), config_directory.data()) != nullptr &&
         std::snprintf(config_path.data(), config_path.size(), "%s/%s", config_directory.data(),
                       last_name) < PATH_MAX;
}

Role find_role() {
  if (!find_config() || !is_in_effect() || !is_first_of_ours()) return Role::bystander;
  Path program{};
  const bool known = ::readlink("/proc/self/exe", program.data(), program.size() - 1) > 0;
  const std::string_view name = known ? std::strrchr(program.data(), '/') + 1 : "";
  if (name == "clfd" || name == "clf-mount") return Role::bystander;
  if (name == "clf") return is_copying_command() ? Role::tool : Role::bystander;
  return selects_clf_for_all() ? Role::program_under_all : Role::program;
}

// Anybody can make a file in /dev/shm, and could then make this process miss a pending name.
bool is_trusted(const struct stat& file) {
  struct stat config {};
  return S_ISREG(file.st_mode) && file.st_size >= static_cast<off_t>(sizeof(PendingFilter)) &&
         (file.st_uid == ::geteuid() ||
          (::stat(config_path.data(), &config) == 0 && file.st_uid == config.st_uid));
}

// False if the host has no filter.
bool map_filter() {
  const int file = ::open(PendingFilter::path_for(config_directory.data()).data(),
                          O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
  if (file < 0) return false;
  struct stat status {};
  bool mapped = ::fstat(file, &status) == 0 && is_trusted(status);
  if (mapped && status.st_ino != filter_inode) {
    void* memory =
        ::mmap(nullptr, sizeof(PendingFilter), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    mapped = memory != MAP_FAILED;
    if (mapped) {
      filter = static_cast<PendingFilter*>(memory);
      filter_inode = status.st_ino;
    }
  }
  ::close(file);
  return mapped;
}

// Calls `step` with the wrappers out of its way.
template <typename Step>
void unwatched(Step step) {
  const int errno_before = errno;
  in_module = true;
  step();
  in_module = false;
  errno = errno_before;
}

// Another library's constructor may come here before ours has run. If two threads do at once, they
// write the same bytes.
[[gnu::constructor, gnu::noinline]] void start() {
  if (role != Role::unknown || in_module) return;
  unwatched([] {
    const Role found = find_role();
    if (found != Role::bystander) {
      pid = ::getpid();
      ::pthread_atfork(nullptr, nullptr, [] { pid = ::getpid(); });
      map_filter();
    }
    role = found;
  });
}

// A service may start while this process runs. It needs longer than a tick of the clock to get a
// file buffered, so one look in each tick misses nothing.
[[gnu::noinline]] void look_for_filter() {
  timespec time{};
  ::clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  const int64_t now = time.tv_sec * 1'000'000'000 + time.tv_nsec;
  if (last_look == now || in_module) return;
  unwatched(map_filter);
  last_look = now;
}

bool takes_part() {
  if (role == Role::unknown) start();
  const Role own = role;
  return own != Role::bystander && own != Role::unknown;
}

// Null if the host has none.
PendingFilter* current_filter() {
  const PendingFilter* mapped = filter;
  if (mapped == nullptr || mapped->state == PendingFilter::State::retired) look_for_filter();
  return filter;
}

}  // namespace

Watch watch_for(const char* path) {
  if (!takes_part() || path == nullptr) return {};
  const Role own = role;
  const PendingFilter* mapped = current_filter();
  const bool pending = mapped != nullptr && mapped->state == PendingFilter::State::pending;
  if ((!pending && own != Role::program_under_all) || in_module) return {};
  // The variable changes while the MPI's own I/O has a file that the program keeps local.
  return {pending ? mapped : nullptr, own == Role::program_under_all && selects_clf_for_all(),
          own == Role::tool};
}

CallsInFlight* calls_in_flight() {
  PendingFilter* mapped = takes_part() && !in_module ? current_filter() : nullptr;
  return mapped ? &mapped->calls : nullptr;
}

uint64_t claims_so_far() {
  const PendingFilter* mapped = takes_part() ? current_filter() : nullptr;
  return mapped ? mapped->claims.load() : 0;
}

pid_t own_pid() {
  return pid;
}

const char* watched_config() {
  return config_path.data();
}

bool is_watched_config(const char* path) {
  const struct stat theirs = examine(AT_FDCWD, path, 0);
  const struct stat ours = examine(AT_FDCWD, config_path.data(), 0);
  return theirs.st_mode != 0 && theirs.st_dev == ours.st_dev && theirs.st_ino == ours.st_ino;
}

bool is_watched_directory(std::string_view name) {
  return (role == Role::program || role == Role::program_under_all) && !in_module &&
         name == std::strrchr(config_directory.data(), '/') + 1;
}

void set_in_module(bool inside) {
  in_module = inside;
}

// Whether this process's path calls will see a buffered file of the service that CLF_CONFIG names.
extern "C" [[gnu::visibility("default")]] bool clf_watches_paths() {
  start();
  if (role != Role::program && role != Role::program_under_all) return false;
  bool watches = false;
  unwatched([&] {
    // The program may have changed the variable since its start.
    const char* named = std::getenv("CLF_CONFIG");
    watches = named != nullptr && is_watched_config(named) && map_filter() &&
              filter.load()->state != PendingFilter::State::retired;
  });
  return watches;
}

}  // namespace clf::paths
