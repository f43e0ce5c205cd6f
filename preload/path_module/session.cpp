#include "preload/path_module/session.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <map>

namespace clf::paths {

struct Session::State {
  std::map<int, ino_t> sockets;  // The inode of each open one, by descriptor.
  std::shared_ptr<Client> client;
};

namespace {

std::atomic<Session::State*> idle = nullptr;
thread_local Session::State* in_use = nullptr;

// The child of a vfork has this memory but its own descriptors, and runs no handler of fork.
std::atomic<pid_t> owner = 0;

[[gnu::constructor]] void watch_forks() {
  owner = ::getpid();
  ::pthread_atfork(nullptr, nullptr, [] {
    owner = ::getpid();
    idle = nullptr;  // Destroying it would shut the parent's connections down.
  });
}

ino_t inode_of(int descriptor) {
  struct stat status {};
  return ::fstat(descriptor, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

std::unique_ptr<Session::State> take_idle() {
  Session::State* state = owner == ::getpid() ? idle.exchange(nullptr) : nullptr;
  const auto is_ours = [](const auto& socket) { return inode_of(socket.first) == socket.second; };
  if (state == nullptr || std::ranges::all_of(state->sockets, is_ours))
    return std::unique_ptr<Session::State>(state);
  // It is leaked, since its destructors would close what are now the program's descriptors.
  for (const auto& socket : state->sockets) {
    if (is_ours(socket)) ::close(socket.first);
  }
  return nullptr;
}

// Above the numbers that shell scripts choose, and yet in a small table.
int first_high_descriptor() {
  constexpr rlim_t usual_limit = 1024;
  rlimit limit{usual_limit, usual_limit};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return static_cast<int>(std::min(limit.rlim_cur, usual_limit) * 3 / 4);
}

}  // namespace

// The linker sends this module's calls of socket and close here.
extern "C" int __real_socket(int domain, int type, int protocol);
extern "C" int __real_close(int descriptor);

extern "C" int __wrap_socket(int domain, int type, int protocol) {
  int socket = __real_socket(domain, type, protocol);
  if (socket < 0) return socket;
  if (const int high = ::fcntl(socket, F_DUPFD_CLOEXEC, first_high_descriptor()); high >= 0)
    __real_close(std::exchange(socket, high));
  if (in_use != nullptr) in_use->sockets[socket] = inode_of(socket);
  return socket;
}

extern "C" int __wrap_close(int descriptor) {
  if (in_use != nullptr) in_use->sockets.erase(descriptor);
  return __real_close(descriptor);
}

Session::Session(const char* config_path) : config_path_(config_path) {}

Session::~Session() {
  if (state_ == nullptr) return;
  in_use = nullptr;
  State* none = nullptr;
  if (state_->client && owner == ::getpid() && idle.compare_exchange_strong(none, state_.get()))
    std::ignore = state_.release();
}

const std::shared_ptr<Client>& Session::client() {
  if (state_ == nullptr) state_ = take_idle();
  if (state_ == nullptr) state_ = std::make_unique<State>();
  in_use = state_.get();
  if (!state_->client) state_->client = std::make_shared<Client>(config_path_);
  return state_->client;
}

void Session::discard() {
  in_use = nullptr;
  state_.reset();
}

void run_outside_session(void (*step)()) {
  Session::State* const own = std::exchange(in_use, nullptr);
  step();
  in_use = own;
}

}  // namespace clf::paths
