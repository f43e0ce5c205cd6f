// Many clients on one server.
#include <fmt/core.h>

#include <algorithm>
#include <list>
#include <thread>

#include "storage_service/client/client.hpp"
#include "storage_service/rpc/link.hpp"
#include "tests/scale/checks.hpp"
#include "tests/scale/lockstep.hpp"

namespace clf::test {
namespace {

using namespace std::chrono_literals;
using harness::Service;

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

// The connections of one process. Each stands for a client with a block of the file to itself, and
// all have a request under way at once.
class Connections {
 public:
  static constexpr int64_t most = 100;
  static constexpr int64_t block_size = int64_t{128} << 10;

  Connections(const Ticket& file, int64_t first, int64_t count)
      : file_(file), first_(first), count_(count) {}

  void connect(const Key& key, Transport transport) {
    while (std::ssize(links_) < count_)
      links_.emplace_back("I/O server 0", file_.servers.at(0), key, ConnectOptions{transport, true},
                          300s);
  }

  void access(bool write, int64_t size) {
    std::vector<std::vector<int64_t>> blocks;
    for (int64_t client = first_; Link & link : links_) {
      const Range range{client * block_size, client * block_size + size};
      const AccessRequest request{
          .subfile = {file_.attributes.id, 0}, .write = write, .range = range, .length = size};
      blocks.emplace_back(size / sizeof(int64_t), ++client);
      link.channel().acquire_staging(size, link.deadline());
      write ? link.send(request, Memory::contiguous(blocks.back().data(), size))
            : link.send_with_room(request, {0, size});
    }
    std::vector<int64_t> found(size / sizeof(int64_t));
    for (auto block = blocks.begin(); Link & link : links_) {
      verify(link.receive<int64_t>() == size, "the server has moved too few bytes");
      if (!write) link.fetch(Memory::contiguous(found.data(), size));
      verify(write || found == *block, "a client reads other bytes than it wrote");
      link.release_staging();
      ++block;
    }
  }

 private:
  const Ticket& file_;
  int64_t first_;
  int64_t count_;
  std::list<Link> links_;
};

void check_connections_over(Transport transport, int64_t count) {
  fmt::print("{} connections over {} to one server, from a process for each {}\n", count,
             to_string(transport), Connections::most);
  const Service service({.servers = 1});
  const Ticket file = Client(service.config_path()).open("shared", {.create = true});
  const Key key = read_key(service.config_path());
  const int pid = service.daemons().at(1).pid;
  const int64_t memory_before = resident_memory_kib(pid);
  constexpr int small_rounds = 5;
  const LockstepProcesses processes(
      (count + Connections::most - 1) / Connections::most, [&](int64_t process, const auto& pause) {
        const int64_t first = process * Connections::most;
        Connections connections(file, first, std::min(Connections::most, count - first));
        pause();
        connections.connect(key, transport);
        for (const bool write : {true, false}) {
          pause();
          connections.access(write, Connections::block_size);
        }
        pause();
        for (int round = 0; round < small_rounds; ++round) connections.access(false, 64);
        pause();
      });
  const auto step = [&](const char* what, int64_t requests) {
    const int64_t before = cpu_microseconds(service, "io");
    const double seconds = seconds_for([&] { processes.step(); });
    fmt::print("  {}: {:.1f} s, and {} µs of the server's processor time for each\n", what, seconds,
               (cpu_microseconds(service, "io") - before) / requests);
    const int64_t shared = shared_memory_kib(pid);
    fmt::print("    it then has {} MiB of its own, and maps {} MiB of the clients'\n",
               (resident_memory_kib(pid) - shared) >> 10, shared >> 10);
  };
  step("all connect", count);
  step("all write 128 KiB at once", count);
  step("all read that back at once", count);
  step("all read 64 bytes, 5 times", small_rounds * count);
  verify(service.daemons().at(1).counters.at("connections") >= count, "not all are connected");
  verify(service.counter(fmt::format("{}_bytes", to_string(transport))) >=
             2 * count * Connections::block_size,
         "the bytes took another transport");
  std::this_thread::sleep_for(4s);  // After 2 s the server counts a connection as idle.
  const int64_t cpu_before = cpu_microseconds(service, "io");
  std::this_thread::sleep_for(1s);
  fmt::print(
      "  idle: {:.1f} KiB resident for each, and {} µs of processor time in a second\n",
      static_cast<double>(resident_memory_kib(pid) - memory_before) / static_cast<double>(count),
      cpu_microseconds(service, "io") - cpu_before);
  print_peaks(service);
}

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

}  // namespace

void check_clients(int64_t clients) {
  const Service service({.servers = 1});
  use(service);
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
  const auto deadline = Deadline::clock::now() + 60s;
  while (handles_of(pid).segments > 0 || service.counter("open_files") > 0 ||
         service.counter("connections") > 40) {
    verify(Deadline::clock::now() < deadline,
           "the daemons keep something of clients that have gone");
    std::this_thread::sleep_for(20ms);
  }
  check_shared_file(clients);
  print_peaks(service);
}

void check_connections(int64_t connections) {
  for (const Transport transport : {Transport::tcp, Transport::ucx})
    check_connections_over(transport, connections);
}

}  // namespace clf::test
