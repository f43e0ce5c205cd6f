// Many clients of a service, each in a process of its own.
#pragma once

#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <functional>
#include <iostream>
#include <vector>

#include "base/descriptor.hpp"
#include "tests/scale/footprint.hpp"

namespace clf::test {

// Processes that do each step when the parent says so, and all before any does the next.
class LockstepProcesses {
 public:
  // `work` calls its second argument before each step, and once after the last.
  LockstepProcesses(int64_t count,
                    const std::function<void(int64_t, const std::function<void()>&)>& work) {
    std::fflush(stdout);
    for (int64_t i = 0; i < count; ++i) {
      std::array<int, 2> ends{};
      verify(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0,
             "out of descriptors; raise ulimit -n");
      sockets_.emplace_back(ends[0]);
      const Descriptor own(ends[1]);
      const pid_t child = fork();
      verify(child >= 0, "cannot start a process");
      if (child == 0) run_child(own, [&](const auto& pause) { work(i, pause); });
      children_.push_back(child);
    }
    gather();
  }
  LockstepProcesses(const LockstepProcesses&) = delete;
  LockstepProcesses& operator=(const LockstepProcesses&) = delete;
  ~LockstepProcesses() {
    sockets_.clear();
    for (const pid_t child : children_) waitpid(child, nullptr, 0);
  }

  void step() const {
    for (const Descriptor& socket : sockets_) send(socket.get(), "", 1, MSG_NOSIGNAL);
    gather();
  }

 private:
  template <typename Work>
  [[noreturn]] void run_child(const Descriptor& socket, Work work) {
    sockets_.clear();
    try {
      work([&] {
        char word = 0;
        if (send(socket.get(), &word, 1, MSG_NOSIGNAL) != 1 || read(socket.get(), &word, 1) != 1)
          _exit(0);
      });
    } catch (const std::exception& error) {
      std::cerr << error.what() << '\n';
    }
    _exit(1);
  }

  void gather() const {
    char word = 0;
    for (const Descriptor& socket : sockets_)
      verify(read(socket.get(), &word, 1) == 1, "a client has failed");
  }

  std::vector<Descriptor> sockets_;
  std::vector<pid_t> children_;
};

}  // namespace clf::test
