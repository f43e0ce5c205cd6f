// One call of a client, and what came of it. Both cross a socket as they are.
//
// A file is up to 128 *cells* of one size. Each call has a number, and each byte that it writes
// tells that number and the byte's offset. The mode of a file or directory is the number of the
// call that made it.
#pragma once

#include <array>
#include <bitset>
#include <compare>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "base/error.hpp"

namespace clf::faults {

inline constexpr int cell_count = 128;
inline constexpr int name_count = 4;  // In a directory. The names are "0", "1" and so on.
inline constexpr int client_count = 3;
inline constexpr int slot_count = 2;  // The files that a client has open.
inline constexpr int max_io_servers = 3;
inline constexpr int max_call_number = 254;

using Cells = std::bitset<cell_count>;
using Writers = std::bitset<256>;  // Numbers of calls. 0 stands for zeros.

// Names with slashes between them, from the root or from a link's directory. The root is empty.
class Path {
 public:
  Path() = default;
  Path(const char* text) : Path(std::string(text)) {}
  Path(const std::string& text) {
    if (text.copy(text_.data(), text_.size()) == text_.size())
      throw std::length_error("the path is too deep: " + text);
  }

  std::string text() const { return text_.data(); }
  auto operator<=>(const Path&) const = default;

 private:
  std::array<char, 40> text_{};
};

// What a name stands for.
struct Entry {
  enum class Kind { none, file, directory, link };

  Kind kind = Kind::none;
  int maker = 0;  // Of a file or directory.
  Path target;    // Of a link.
  auto operator<=>(const Entry&) const = default;
};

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
  make_directory,
  remove_directory,
  list,
  sync_names,
  relayout,
  // Of an open file.
  write,
  read,
  resize,
  preallocate,
  sync,
  advance,
  close,
  // The auditor's.
  inspect,  // All about one file.
  check,    // check_store(), and then whether every file can be rewritten and deleted.
};

enum class Route { direct, locked, collective, cached };

struct Call {
  Verb verb = Verb::close;
  int number = 0;
  int caller = 0;  // Different for each process.
  Path path = "0";
  Path other_path = "1";
  int slot = 0;
  bool writable = true;
  Shape shape;
  // `count` pieces of `length` cells, `stride` apart. `start` is also the size to resize or to
  // preallocate to.
  int start = 0;
  int length = 0;
  int stride = 1;
  int count = 0;
  Cells holes;              // The cells of each piece that an irregular view leaves out.
  int64_t window_size = 0;  // In which the servers merge it. 0 is the default.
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
    for (int i = 0; i < count * length; ++i)
      named.set(start + i / length * stride + i % length, !holes[i % length]);
    return named;
  }
  // Whether it can make a file longer, and never shorter.
  bool grows() const { return verb == Verb::write || verb == Verb::preallocate; }
  // The size in cells that it asks for, or else the end of its last cell.
  int end() const {
    if (verb == Verb::resize || verb == Verb::preallocate) return start;
    const Cells named = cells();
    int end = cell_count;
    while (end > 0 && !named[end - 1]) --end;
    return end;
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
  std::array<Entry, name_count> listing;
  int64_t stored_bytes = 0;  // The disk space of an inspected file.
  int64_t value = 0;         // Bytes read, a pointer, or the number of failed syncs on record.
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
  bool directories = false;  // Without any, the clients meet more often at one name.
  // Whether calls wait longer than any fault lasts.
  bool long_timeout = true;
  // The seconds that calls wait for a daemon that is gone, if that is less than their timeout.
  std::optional<int> reconnect;

  // An access can then have several chunks at one server, and a chunk several windows.
  bool has_large_files() const { return cell_size >= 10'000; }
};

}  // namespace clf::faults
