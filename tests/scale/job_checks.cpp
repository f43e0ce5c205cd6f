// MPI jobs with many ranks, many servers or many opens.
#include <fmt/core.h>

#include <algorithm>
#include <sstream>

#include "tests/harness/mpi.hpp"
#include "tests/scale/checks.hpp"

namespace clf::test {
namespace {

using namespace std::chrono_literals;
using harness::Service;

constexpr int64_t mib = 1 << 20;

std::string run_ranks(const Service& service, int64_t ranks, std::vector<std::string> words) {
  words.insert(words.begin(), harness::built("tests/bin/scale_ranks"));
  const harness::Outcome outcome = harness::run_mpi(
      words,
      {.ranks = static_cast<int>(ranks), .config_path = service.config_path(), .timeout = 30min});
  verify(outcome.ok(), (std::ostringstream() << outcome).str());
  return outcome.out;
}

// Each of the numbers in `bytes` is written once and read twice.
void run_collectives(const Service& service, int64_t ranks, int64_t bytes, int rounds) {
  run_ranks(service, ranks,
            {"collective", std::to_string(bytes / ranks / 8), std::to_string(rounds)});
}

// The first job has the file's pages allocated, and is not counted.
double server_ns_for_a_byte(int64_t ranks, int64_t bytes) {
  constexpr int rounds = 4;
  const Service service;
  run_collectives(service, ranks, bytes, 1);
  const int64_t before = cpu_microseconds(service, "io");
  run_collectives(service, ranks, bytes, rounds);
  const double ns = 1e3 * static_cast<double>(cpu_microseconds(service, "io") - before) /
                    static_cast<double>(3 * rounds * bytes);
  fmt::print(
      "  {} ranks: {:.3f} ns of the servers' processor time for each byte; {} windows were "
      "merged, and ranks were passed over {} times\n",
      ranks, ns, service.counter("merged_windows"), service.counter("merge_timeouts"));
  print_peaks(service);
  return ns;
}

void one_cycle() {
  const std::string bytes(256, 'x');
  std::string found(bytes.size(), 0);
  const int file = checked(clf_open("/cycled", O_CREAT | O_RDWR, 0644));
  checked(clf_set_strided_view(file, 0, 8, 16 << 12));
  checked(clf_pwrite(file, bytes.data(), bytes.size(), 0));
  checked(clf_pread(file, found.data(), found.size(), 0));
  checked(clf_close(file));
  verify(found == bytes, "the file has other bytes than were written");
}

}  // namespace

void check_ranks(int64_t ranks) {
  const int64_t bytes = 4 * mib * ranks;
  fmt::print("Ranks write {} MiB in turns of 8 bytes, and read it twice, collectively\n",
             bytes / mib);
  const double few = server_ns_for_a_byte(4, bytes);
  const double many = server_ns_for_a_byte(ranks, bytes);
  fmt::print("  with {} ranks a byte takes {:.2f} times as long as with 4\n", ranks, many / few);
}

void check_spread(int64_t servers) {
  const int64_t ranks = std::clamp<int64_t>(servers / 6, 2, 32);
  const int64_t bytes = 2 * mib * servers / ranks * ranks;
  fmt::print("{} ranks write {} MiB to {} servers in turns of 8 bytes, and read it twice\n", ranks,
             bytes / mib, servers);
  const Service service({.servers = static_cast<int>(servers)});
  timed("the whole job", [&] { run_collectives(service, ranks, bytes, 1); });
  const int64_t shared = service.counter("ucx_bytes");
  fmt::print("  {} MiB went through shared memory, and ranks were passed over {} times\n",
             shared / mib, service.counter("merge_timeouts"));
  verify(shared > 2 * bytes && service.counter("tcp_bytes") == 0,
         "not all bytes took shared memory");
}

void check_leaks(int64_t cycles) {
  const Service service;
  use(service);
  fmt::print("{} cycles of open, set a view, write, read and close\n", cycles);
  std::string table;
  timed("through the C interface", [&] { table = check_cycles(cycles, one_cycle, [] {}); });
  fmt::print("{}", table);
  timed("through MPI-IO, on 2 ranks", [&] {
    table = run_ranks(service, 2, {"cycles", std::to_string(cycles)});
  });
  fmt::print("{}", table);
}

}  // namespace clf::test
