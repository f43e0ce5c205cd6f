#include "tests/scale/footprint.hpp"

#include <fmt/core.h>
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <vector>

#include "base/error.hpp"
#include "storage_service/client/client.hpp"

namespace clf::test {
namespace {

constexpr int64_t warm_up_cycles = 200;
// Allocators take and return memory in pages. Over 10,000 cycles this is less than the smallest
// allocation in each.
constexpr int64_t memory_tolerance_kib = 128;
// A server may open another connection to the manager, to settle its subfiles.
constexpr int64_t descriptor_tolerance = 2;
constexpr int64_t clients = 3;  // The C interface's, and two ranks.

int64_t status_field(int64_t pid, const std::string& name) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(name + ":")) return std::stoll(line.substr(name.size() + 1));
  }
  throw Error(Code::not_found, fmt::format("process {} has no {}", pid, name));
}

struct Footprint {
  std::string name;
  Handles handles;
  int64_t memory_kib = 0;  // Allocated in this process, and resident in a daemon.
  int64_t holds = 0;
};

std::vector<Footprint> measure(Client& client, const std::function<void()>& pause) {
  pause();
  // First, since status() uses threads, and /proc still counts one for a moment after its join.
  const auto heap = mallinfo2();
  const Footprint own{"client", handles_of(::getpid()),
                      static_cast<int64_t>(heap.uordblks + heap.hblkhd) >> 10};
  std::vector<Footprint> all;
  for (const DaemonStatus& daemon : client.status()) {
    verify(daemon.error.empty(), daemon.error);
    all.push_back({fmt::format("{} {}", daemon.role, daemon.index), handles_of(daemon.pid),
                   status_field(daemon.pid, "RssAnon")});
    for (const Counter& counter : daemon.counters) {
      if (counter.name == "open_files") all.back().holds = counter.value;
    }
  }
  all.push_back(own);
  pause();
  return all;
}

}  // namespace

void verify(bool holds, const std::string& otherwise) {
  if (!holds) throw Error(Code::io, otherwise);
}

Handles handles_of(int64_t pid) {
  Handles handles{
      std::distance(std::filesystem::directory_iterator(fmt::format("/proc/{}/fd", pid)), {}),
      status_field(pid, "Threads")};
  std::ifstream maps(fmt::format("/proc/{}/maps", pid));
  for (std::string line; std::getline(maps, line);) {
    if (line.find("/SYSV") != std::string::npos) ++handles.segments;
  }
  return handles;
}

int64_t resident_memory_kib(int64_t pid) {
  return status_field(pid, "VmRSS");
}

int64_t shared_memory_kib(int64_t pid) {
  return status_field(pid, "RssShmem");
}

int64_t peak_memory_kib(int64_t pid) {
  return status_field(pid, "VmHWM");
}

std::string check_cycles(int64_t cycles, const std::function<void()>& cycle,
                         const std::function<void()>& pause) {
  Client client(config_path_from_environment());
  measure(client, pause);  // Makes the connections that measuring takes.
  for (int64_t i = 0; i < warm_up_cycles; ++i) cycle();
  const std::vector<Footprint> before = measure(client, pause);
  for (int64_t i = 0; i < cycles; ++i) cycle();
  const std::vector<Footprint> after = measure(client, pause);

  std::string table;
  bool leaked = false;
  for (size_t i = 0; i < before.size(); ++i) {
    const Footprint& old = before[i];
    const Footprint& now = after.at(i);
    table += fmt::format(
        "    {:<10}  descriptors {} -> {}, threads {} -> {}, segments {} -> {}, holds {} -> {}, "
        "memory {} -> {} KiB\n",
        now.name, old.handles.descriptors, now.handles.descriptors, old.handles.threads,
        now.handles.threads, old.handles.segments, now.handles.segments, old.holds, now.holds,
        old.memory_kib, now.memory_kib);
    // A daemon starts threads when many requests happen to come at once, each with memory of its
    // own, and unmaps the segments of clients that happen to be idle.
    const int64_t threads = now.handles.threads - old.handles.threads;
    leaked |= now.handles.descriptors > old.handles.descriptors + descriptor_tolerance ||
              now.handles.segments > std::max(old.handles.segments, clients) ||
              (now.name == "client" ? threads != 0 : now.handles.threads > max_daemon_threads) ||
              now.holds != 0 ||
              now.memory_kib > old.memory_kib + memory_tolerance_kib * (1 + threads);
  }
  verify(!leaked, "something has leaked:\n" + table);
  return table;
}

}  // namespace clf::test
