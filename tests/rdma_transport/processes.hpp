// Parts of a test that run in other processes, and what a process has open.
#pragma once

#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <filesystem>
#include <functional>
#include <iostream>
#include <set>

#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {

// A forked process that runs `body`, and exits with 0 if no expectation fails in it.
class Child {
 public:
  explicit Child(const std::function<void()>& body) {
    std::fflush(nullptr);
    pid_ = fork();
    if (pid_ < 0) throw system_error("cannot fork", errno);
    if (pid_ > 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    EXPECT_NO_THROW(body());
    std::fflush(nullptr);
    _exit(::testing::Test::HasFailure() ? 1 : 0);
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() { kill(); }

  pid_t pid() const { return pid_; }
  int wait() {
    int status = 0;
    waitpid(std::exchange(pid_, 0), &status, 0);
    return status;
  }
  void kill() {
    if (pid_ > 0 && ::kill(pid_, SIGKILL) == 0) wait();
  }

 private:
  pid_t pid_;
};

// Runs `body` in a new instance of this program, which has not loaded UCX. It must print nothing.
inline void expect_in_fresh_process(const std::function<void()>& body) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto run = [&] {
    std::fflush(stdout);
    dup2(STDERR_FILENO, STDOUT_FILENO);  // UCX logs to the standard output.
    body();
    const ::testing::TestResult& result =
        *::testing::UnitTest::GetInstance()->current_test_info()->result();
    for (int i = 0; i < result.total_part_count(); ++i) std::cerr << result.GetTestPartResult(i);
    std::exit(0);
  };
  EXPECT_EXIT(run(), ::testing::ExitedWithCode(0), ::testing::IsEmpty());
}

inline std::set<int> numbers_in(const char* directory) {
  std::set<int> numbers;
  for (const auto& entry : std::filesystem::directory_iterator(directory))
    numbers.insert(std::stoi(entry.path().filename()));
  return numbers;
}

inline std::set<int> open_descriptors() {
  std::set<int> open = numbers_in("/proc/self/fd");
  std::erase_if(open, [](int number) { return fcntl(number, F_GETFD) < 0; });
  return open;
}

// The shared memory segments that the process made and that still exist.
inline std::vector<shmid_ds> segments_of(pid_t creator) {
  std::vector<shmid_ds> segments;
  shmid_ds status{};
  const int last = shmctl(0, SHM_INFO, &status);
  for (int index = 0; index <= last; ++index) {
    if (shmctl(index, SHM_STAT, &status) >= 0 && status.shm_cpid == creator)
      segments.push_back(status);
  }
  return segments;
}

// Root may ignore the limit, unless it gives up that capability.
inline void limit_locked_memory(rlim_t soft, rlim_t hard) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, 2> sets{};
  ASSERT_EQ(syscall(SYS_capget, &header, sets.data()), 0);
  sets[0].effective &= ~CAP_TO_MASK(CAP_IPC_LOCK);
  ASSERT_EQ(syscall(SYS_capset, &header, sets.data()), 0);
  const rlimit limit{soft, hard};
  ASSERT_EQ(setrlimit(RLIMIT_MEMLOCK, &limit), 0);
}

inline bool enter_new_ipc_namespace() {
  return unshare(CLONE_NEWIPC) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWIPC) == 0;
}

}  // namespace clf::testing
