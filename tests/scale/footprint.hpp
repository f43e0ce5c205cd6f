// What a process holds, as /proc tells it, and a check that repeated work adds nothing to that.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

namespace clf::test {

// Throws Code::io unless `holds`.
void verify(bool holds, const std::string& otherwise);

struct Handles {
  int64_t descriptors = 0;
  int64_t threads = 0;
  int64_t segments = 0;  // Of shared memory.
};

inline constexpr int64_t max_daemon_threads = 64;

Handles handles_of(int64_t pid);
int64_t resident_memory_kib(int64_t pid);
// The part of that which is shared memory, and so the clients'.
int64_t shared_memory_kib(int64_t pid);
int64_t peak_memory_kib(int64_t pid);

// Runs `cycle` that many times after a warm-up. Returns a table of this process and the daemons of
// the service that CLF_CONFIG names, before and after, and throws if any has kept something.
// `pause` is called before and after each measurement, and must hold up the other clients.
std::string check_cycles(int64_t cycles, const std::function<void()>& cycle,
                         const std::function<void()>& pause);

}  // namespace clf::test
