#include "preload/paths/module_loader.hpp"

#include <dlfcn.h>
#include <pthread.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>

namespace clf::paths {
namespace {

using Path = std::array<char, PATH_MAX>;

std::atomic<Serve*> serve = nullptr;
thread_local sigset_t programs_mask;

// A relative name in LD_PRELOAD is of no use once the program has changed its directory.
Path own_path;

[[gnu::constructor]] void find_own_path() {
  Dl_info own{};
  if (own_path[0] != '\0' || dladdr(&serve, &own) == 0) return;
  Path directory{};
  if (own.dli_fname[0] != '/' && ::getcwd(directory.data(), directory.size()) == nullptr) return;
  if (std::snprintf(own_path.data(), own_path.size(), "%s/%s", directory.data(), own.dli_fname) >=
      PATH_MAX) {
    own_path[0] = '\0';
  }
}

// Null after a failure, which it reports once.
[[gnu::noinline]] Serve* load() {
  find_own_path();
  Path path{};
  // The module lies beside the file, not beside a link to it.
  if (::realpath(own_path.data(), path.data()) == nullptr) path = own_path;
  char* name = std::strrchr(path.data(), '/');
  name = name ? name + 1 : path.data();
  std::snprintf(name, path.data() + path.size() - name, "clf/paths.so");

  void* module = dlopen(path.data(), RTLD_NOW | RTLD_LOCAL);
  serve = module ? reinterpret_cast<Serve*>(dlsym(module, serve_name)) : nullptr;
  static std::atomic<bool> reported = false;
  if (const char* cause = dlerror(); serve == nullptr && !reported.exchange(true))
    ::dprintf(STDERR_FILENO, "clf: path calls cannot reach the service: %s\n", cause);
  return serve;
}

// A signal that simply ends the process stays open, so that no wait keeps it from doing that.
void hold_signals() {
  sigset_t held;
  sigfillset(&held);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&held, fault);
  for (const int ending : {SIGHUP, SIGINT, SIGQUIT, SIGTERM}) {
    struct sigaction action {};
    if (::sigaction(ending, nullptr, &action) == 0 && action.sa_handler == SIG_DFL)
      sigdelset(&held, ending);
  }
  sigset_t before;
  pthread_sigmask(SIG_BLOCK, &held, &before);
  programs_mask = before;
  set_in_module(true);
}

void release_signals() {
  set_in_module(false);
  pthread_sigmask(SIG_SETMASK, &programs_mask, nullptr);
}

}  // namespace

Verdict ask_module(const Watch& watch, Request request) {
  request.config_path = watched_config();
  request.filter = watch.pending;
  request.admit_signals = [] {
    release_signals();
    hold_signals();
  };
  const int errno_before = errno;
  int cancelling = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelling);
  hold_signals();
  Serve* const entry = serve != nullptr ? serve.load() : load();
  const Verdict without_module = request.action < Action::locate_stored ? EIO : go_on;
  const Verdict verdict = entry ? entry(request) : without_module;
  release_signals();
  pthread_setcancelstate(cancelling, nullptr);
  errno = errno_before;
  return verdict;
}

}  // namespace clf::paths
