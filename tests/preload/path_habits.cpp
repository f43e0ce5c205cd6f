// path_habits HABIT PATH [OTHER]
// Makes path calls as programs do that know nothing of clf, and prints the file's size as it goes.
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <filesystem>
#include <string_view>
#include <thread>
#include <tuple>
#include <vector>

namespace {

namespace fs = std::filesystem;

const char* path = nullptr;

long size() {
  struct stat status {};
  return ::stat(path, &status) == 0 ? status.st_size : -errno;
}

void say(const char* what, long value) {
  ::dprintf(STDOUT_FILENO, "%s %ld\n", what, value);
}

void use_the_standard_library(const char* other) {
  say("size", static_cast<long>(fs::file_size(path)));
  fs::rename(path, other);
  say("exists", fs::exists(path));
  say("size", static_cast<long>(fs::file_size(fs::canonical(other))));
  say("removed", fs::remove(other));
  say("exists", fs::exists(other));
}

void take_all_descriptors() {
  constexpr int most = 1000;
  ::close(STDIN_FILENO);
  errno = EDOM;
  say("size", size());
  say("errno", errno == EDOM);
  say("lowest", ::open("/dev/null", O_RDONLY));
  for (int number = 3; number < most; ++number) ::dup2(STDIN_FILENO, number);
  say("size", size());
  int closed = 0;
  for (int number = 3; number < most; ++number) closed += ::close(number) == 0;
  say("closed", closed);
  ::closefrom(3);
  say("size", size());
}

void fork_among_threads() {
  const long expected = size();
  std::atomic<int> wrong = 0;
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int round = 0; round < 10; ++round) {
        const pid_t child = ::fork();
        const bool right = size() == expected;
        if (child == 0) ::_exit(right ? 0 : 1);
        int status = 0;
        wrong += !right || ::waitpid(child, &status, 0) != child || status != 0;
      }
    });
  }
  threads.clear();
  say("size", expected);
  say("wrong", wrong);
}

void handle_a_signal_while_waiting() {
  std::signal(SIGUSR1, [](int) { say("handler", size()); });
  say("opened", ::lseek(::open(path, O_RDONLY), 0, SEEK_END));
}

// `path` is a library to load, or empty.
void ask_whether_watched() {
  void* library = ::dlopen(*path ? path : nullptr, RTLD_NOW | RTLD_GLOBAL);
  say("watched", reinterpret_cast<bool (*)()>(::dlsym(library, "clf_watches_paths"))());
}

// Closing any descriptor of a file would drop the lock, which a child then sees.
void open_while_locking() {
  struct flock lock {
    .l_type = F_WRLCK
  };
  ::fcntl(::creat("lock", 0600), F_SETLK, &lock);
  std::ignore = ::symlink("lock", path);
  const int second = ::open(path, O_RDWR);
  if (::fork() == 0) ::_exit(::fcntl(second, F_SETLK, &lock) != 0);
  int status = 0;
  ::wait(&status);
  say("locked", WEXITSTATUS(status));
}

}  // namespace

int main(int count, char** words) {
  if (count < 3) return 2;
  const std::string_view habit = words[1];
  path = words[2];
  if (habit == "filesystem") use_the_standard_library(words[3]);
  if (habit == "descriptors") take_all_descriptors();
  if (habit == "forks") fork_among_threads();
  if (habit == "signal") handle_a_signal_while_waiting();
  if (habit == "appends")
    say("wrote", ::write(::open(path, O_WRONLY | O_CREAT | O_APPEND, 0600), "+", 1));
  if (habit == "locks") open_while_locking();
  if (habit == "watched") ask_whether_watched();
  return 0;
}
