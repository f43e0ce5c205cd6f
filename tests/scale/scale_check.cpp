// Puts private services under large loads, verifies the results and prints what that took.
// scripts/scale-check describes the arguments.
#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <chrono>
#include <future>
#include <iostream>
#include <map>
#include <sstream>
#include <thread>

#include "base/descriptor.hpp"
#include "storage_service/client/check.hpp"
#include "storage_service/client/client.hpp"
#include "storage_service/libclf/clf.h"
#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"
#include "tests/scale/footprint.hpp"

namespace clf::test {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using harness::Service;

template <typename Result>
Result checked(Result result) {
  if (result < 0) verify(false, clf_error_message());
  return result;
}

// Prints how long `step` takes.
template <typename Step>
void timed(const std::string& what, Step step) {
  const auto start = Clock::now();
  step();
  fmt::print("  {}: {:.1f} s\n", what, std::chrono::duration<double>(Clock::now() - start).count());
  std::fflush(stdout);
}

void print_peaks(const Service& service) {
  fmt::print("  peak resident memory:");
  for (const harness::Daemon& daemon : service.daemons())
    fmt::print("  {} {}: {} MiB", daemon.role, daemon.index, peak_memory_kib(daemon.pid) >> 10);
  fmt::print("\n");
}

// Eight clients take turns at slots of 64 bytes, and use a part of each that differs without rule.
class IrregularPieces {
 public:
  explicit IrregularPieces(int64_t client) : client_(client) {}

  std::vector<clf_pitfalls> view() const {
    std::vector<clf_pitfalls> all;
    for (int64_t piece = 0; piece < pieces; ++piece) {
      const int64_t left = ((client_ / group * pieces + piece) * group + client_ % group) * slot;
      all.push_back({.left = left, .right = left + mixed(left) % slot, .count = 1});
    }
    return all;
  }

  // Calls visit(file offset, the byte there) in the order of the view.
  template <typename Visit>
  void for_each_byte(Visit visit) const {
    for (const clf_pitfalls& piece : view()) {
      for (int64_t at = piece.left; at <= piece.right; ++at)
        visit(at, static_cast<char>(mixed(at) | 1));
    }
  }

  static int64_t file_size(int64_t clients) {
    return (clients / group + 1) * group * pieces * slot;
  }

 private:
  static constexpr int64_t group = 8;
  static constexpr int64_t pieces = 2000;
  static constexpr int64_t slot = 64;

  static int64_t mixed(uint64_t value) {
    value *= 0x9e3779b97f4a7c15U;
    return static_cast<int64_t>((value ^ value >> 29) * 0xbf58476d1ce4e5b9U >> 40);
  }

  int64_t client_;
};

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

void act_as_client(int64_t client, int64_t clients, const std::function<void()>& pause) {
  const IrregularPieces pieces(client);
  std::string bytes;
  pieces.for_each_byte([&](int64_t, char byte) { bytes += byte; });
  const std::vector<clf_pitfalls> view = pieces.view();
  pause();
  const int file = checked(clf_open("/shared", O_CREAT | O_RDWR, 0644));
  checked(clf_set_view(file, 0, IrregularPieces::file_size(clients), view.data(), view.size(), 0));
  checked(clf_pwrite(file, bytes.data(), bytes.size(), 0));
  pause();
  std::string found(bytes.size(), 0);
  checked(clf_pread(file, found.data(), found.size(), 0));
  verify(found == bytes, "a client reads other bytes than it wrote");
  pause();
}

void check_shared_file(int64_t clients) {
  std::string expected(IrregularPieces::file_size(clients), 0);
  for (int64_t client = 0; client < clients; ++client)
    IrregularPieces(client).for_each_byte([&](int64_t at, char byte) { expected[at] = byte; });
  std::string found(expected.size(), 0);
  const int file = checked(clf_open("/shared", O_RDONLY, 0));
  checked(clf_pread(file, found.data(), found.size(), 0));
  checked(clf_close(file));
  verify(found == expected, "the file has other bytes than the clients wrote");
}

void check_clients(const Service& service, int64_t clients) {
  fmt::print("{} processes on one server, each with an irregular view of one file\n", clients);
  {
    const LockstepProcesses processes(
        clients, [&](int64_t i, const auto& pause) { act_as_client(i, clients, pause); });
    timed("all connect, open and write at once", [&] { processes.step(); });
    timed("all read back at once", [&] { processes.step(); });
    const harness::Daemon server = service.daemons().at(1);
    verify(server.counters.at("connections") >= clients, "not all clients are connected");
    fmt::print("  the server has {} connections, and has moved {} MiB\n",
               server.counters.at("connections"),
               (server.counters.at("bytes_written") + server.counters.at("bytes_read")) >> 20);
  }
  // What is left are the daemons' connections to each other.
  const int pid = service.daemons().at(1).pid;
  const auto deadline = Clock::now() + 60s;
  while (handles_of(pid).segments > 0 || service.counter("open_files") > 0 ||
         service.counter("connections") > 40) {
    verify(Clock::now() < deadline, "the daemons keep something of clients that have gone");
    std::this_thread::sleep_for(20ms);
  }
  check_shared_file(clients);
}

std::string run_ranks(const Service& service, int64_t ranks, std::vector<std::string> words) {
  words.insert(words.begin(), harness::built("tests/bin/scale_ranks"));
  const harness::Outcome outcome = harness::run_mpi(
      words,
      {.ranks = static_cast<int>(ranks), .config_path = service.config_path(), .timeout = 30min});
  verify(outcome.ok(), (std::ostringstream() << outcome).str());
  return outcome.out;
}

void check_ranks(const Service& service, int64_t ranks) {
  fmt::print("{} ranks write 2 MiB each in turns of 8 bytes, and read it twice, collectively\n",
             ranks);
  timed("the whole job", [&] { run_ranks(service, ranks, {"collective"}); });
  fmt::print("  {} windows were merged, and ranks were passed over {} times\n",
             service.counter("merged_windows"), service.counter("merge_timeouts"));
}

std::string name_of(int64_t file) {
  return fmt::format("{:012}", file);
}

// From several threads, so that the servers' syncs overlap.
void for_each_file(int64_t files, void (*action)(const std::string& path)) {
  constexpr int64_t threads = 16;
  std::vector<std::future<void>> running;
  running.reserve(threads);
  for (int64_t first = 0; first < threads; ++first) {
    running.push_back(std::async(std::launch::async, [=] {
      for (int64_t i = first; i < files; i += threads) action("/many/" + name_of(i));
    }));
  }
  for (auto& each : running) each.get();
}

void create_file(const std::string& path) {
  const int file = checked(clf_open(path.c_str(), O_CREAT | O_EXCL | O_WRONLY, 0644));
  checked(clf_write(file, path.data(), path.size()));
  checked(clf_close(file));
}

void check_file(const std::string& path) {
  const int file = checked(clf_open(path.c_str(), O_RDONLY, 0));
  std::string found(path.size(), 0);
  checked(clf_read(file, found.data(), found.size()));
  checked(clf_close(file));
  verify(found == path, path + " has other bytes than were written");
}

void check_listing(int64_t files) {
  const std::unique_ptr<clf_dir, int (*)(clf_dir*)> directory(clf_opendir("/many"), clf_closedir);
  verify(directory != nullptr, clf_error_message());
  int64_t listed = 0;
  while (const clf_dirent* entry = clf_readdir(directory.get()))
    verify(entry->name == name_of(listed++), "the listing has other names than were made");
  verify(listed == files, "the listing is incomplete");
}

void check_files(const Service& service, int64_t files) {
  fmt::print("{} files in one directory, each on 2 servers, from 16 threads\n", files);
  checked(clf_mkdir("/many", 0755));
  timed("create, write and close", [&] { for_each_file(files, create_file); });
  timed("list", [&] { check_listing(files); });
  timed("open, read and close", [&] { for_each_file(files, check_file); });
  timed("check the store, as clf fsck does", [&] {
    Client client(service.config_path());
    const CheckResult result = check_store(client, false);
    verify(result.files == files && result.findings.empty(), "the store is not whole");
  });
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

void check_leaks(const Service& service, int64_t cycles) {
  fmt::print("{} cycles of open, set a view, write, read and close\n", cycles);
  std::string table;
  timed("through the C interface", [&] { table = check_cycles(cycles, one_cycle, [] {}); });
  fmt::print("{}", table);
  timed("through MPI-IO, on 2 ranks", [&] {
    table = run_ranks(service, 2, {"cycles", std::to_string(cycles)});
  });
  fmt::print("{}", table);
}

void run(const std::string& argument) {
  using Check = void (*)(const Service&, int64_t);
  static const std::map<std::string, Check> checks{{"clients", check_clients},
                                                   {"ranks", check_ranks},
                                                   {"files", check_files},
                                                   {"cycles", check_leaks}};
  const std::string name = argument.substr(0, argument.find('='));
  verify(checks.contains(name) && name != argument, "unknown argument " + argument);
  const int64_t count = std::stoll(argument.substr(name.size() + 1));
  const Service service({.servers = name == "clients" ? 1 : 2});
  setenv("CLF_CONFIG", service.config_path().c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
  checks.at(name)(service, count);
  print_peaks(service);
}

}  // namespace
}  // namespace clf::test

int main(int argc, char** argv) {
  try {
    for (int i = 1; i < argc; ++i) clf::test::run(argv[i]);
    std::cout << "All results are right.\n";
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "scale_check: " << error.what() << '\n';
    return 1;
  }
}
