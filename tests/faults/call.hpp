// One call of a client, and what came of it. Both cross a socket as they are.
//
// A file is up to 128 *cells* of one size. Each call has a number, and each byte that it writes
// tells that number and the byte's offset. A file's mode is the number of the call that made it.
#pragma once

#include <array>
#include <bitset>
#include <compare>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "falls_core/error.hpp"

namespace clf::faults {

inline constexpr int cell_count = 128;
inline constexpr int name_count = 4;
inline constexpr int client_count = 3;
inline constexpr int slot_count = 2;  // The files that a client has open.
inline constexpr int max_io_servers = 3;
inline constexpr int max_call_number = 254;

using Cells = std::bitset<cell_count>;
using Writers = std::bitset<256>;  // Numbers of calls. 0 stands for zeros.

// A layout, in cells. It is a partition if it has more subfiles than there are servers.
struct Shape {
  int unit = 1;
  int subfiles = 1;
  int first = 0;

  int server_of(int cell, int servers) const { return (first + cell / unit % subfiles) % servers; }
  auto operator<=>(const Shape&) const = default;
};

enum class Verb {
  // Of names.
  open,
  create,
  create_exclusive,
  remove,
  rename,
  rename_if_free,
  link,
  sync_names,
  relayout,
  // Of an open file.
  write,
  read,
  resize,
  sync,
  advance,
  close,
  // The auditor's.
  inspect,  // All about one name.
  check,    // check_store(), and then whether every file can be rewritten and deleted.
};

enum class Route { direct, locked, collective, cached };

struct Call {
  Verb verb = Verb::close;
  int number = 0;
  int caller = 0;  // Different for each process.
  int name = 0;
  int other_name = 0;
  int slot = 0;
  bool writable = true;
  Shape shape;
  // `count` pieces of `length` cells, `stride` apart. `start` is also the size for a resize.
  int start = 0;
  int length = 0;
  int stride = 1;
  int count = 0;
  Route route = Route::direct;
  int sieving = 0;
  uint64_t group = 0;  // Of a collective or a shared pointer.
  int rank = 0;
  int ranks = 0;
  int64_t distance = 0;

  bool opens() const { return verb <= Verb::create_exclusive; }
  bool uses_handle() const { return verb >= Verb::write && verb <= Verb::advance; }
  Cells cells() const {
    Cells named;
    for (int i = 0; i < count * length; ++i) named.set(start + i / length * stride + i % length);
    return named;
  }
};

struct Handle {
  int file = 0;  // 0 if there is none.
  uint64_t id = 0;
  bool writable = false;
  Shape shape;
  std::array<uint64_t, max_io_servers> boots{};  // 0 for a server that the file does not use.
};

struct Result {
  Code code{};  // 0 for success.
  bool killed = false;
  bool wrong = false;  // The client itself has seen something that must not be.
  std::array<char, 400> message{};
  Handle handle;
  bool created = false;
  int link = -1;      // The name that an inspected link leads to.
  int64_t value = 0;  // Bytes read, a pointer, or the number of failed syncs on record.
  std::array<Writers, cell_count> seen;

  bool ok() const { return code == Code{} && !killed; }
};

struct Exchange {
  Call call;
  Handle handle;  // That the call went through.
  Result result;
};

std::string to_string(Verb verb);
std::string to_string(const Exchange& exchange);

// A broken promise.
struct Violation : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// What a seed fixes for a whole run.
struct Setup {
  int servers = 2;
  int64_t cell_size = 1;
  bool ucx = false;  // Shared memory needs one network namespace, so no link can be cut.
  bool cache = false;
  // Whether calls wait longer than any fault lasts.
  bool patient = true;
  // The seconds that calls wait for a daemon that is gone, if that is less than their timeout.
  std::optional<int> reconnect;

  // An access can then have several chunks at one server, and a chunk several windows.
  bool has_large_files() const { return cell_size >= 10'000; }
};

}  // namespace clf::faults
