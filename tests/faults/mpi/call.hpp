// One MPI-IO call of a rank, and what came of it. Both cross a socket as they are.
//
// Offsets and sizes count *cells*, which have one size in a run. Each cell that a call writes has a
// *tag* of its own, from which its bytes follow.
#pragma once

#include <array>
#include <bitset>
#include <cstdint>
#include <string>
#include <vector>

namespace clf::faults::mpi {

inline constexpr int max_file_cells = 400;
inline constexpr int max_period = 128;
// What a rank's buffer holds before a read, and always in its gaps.
inline constexpr uint8_t untouched = 0xee;

// 0 is the tag of zeros.
inline int tag_of(int call, int cell_in_buffer) {
  return call * 1000 + cell_in_buffer;
}

inline uint8_t byte_of(int tag, int64_t offset_in_cell) {
  uint64_t bits = (static_cast<uint64_t>(tag) << 32 | offset_in_cell) * 0x9e3779b97f4a7c15U;
  bits = (bits ^ bits >> 32) * 0xd1342543de82ef95U;
  return static_cast<uint8_t>(tag == 0 ? 0 : 1 + (bits >> 40) % 255);
}

// The default is MPI's.
struct View {
  int displacement = 0;
  int period = 1;
  std::bitset<max_period> tile = 1;
  bool etype_is_byte = true;  // Otherwise it is a cell.

  int tile_size() const { return static_cast<int>(tile.count()); }
  // The file's cell at a position of the view, which must not be empty.
  int cell_at(int position) const;
  // How many of the view's cells lie below that cell of the file.
  int cells_below(int cell) const;
};

enum class Verb {
  idle,
  // Collective.
  open,
  close,
  set_view,
  set_info,
  set_atomicity,
  set_size,
  preallocate,
  sync,
  seek_shared,
  // Independent.
  seek,
  get_size,
  get_position_shared,
  // Either.
  read,
  write,
};

enum class Start { offset, individual_pointer, shared_pointer };
enum class Manner { blocking, nonblocking, split };
enum class Whence { start, current, end };

struct Call {
  Verb verb = Verb::idle;
  int number = 0;
  bool must_fail = false;  // It has a bad argument or hint.
  // Of an open.
  int file = 0;
  bool create = false;
  bool exclusive = false;
  bool read_only = false;
  bool append = false;
  std::array<char, 400> hints{};  // Lines of key=value.
  View view;
  int64_t value = 0;  // An offset, a size or the atomicity flag.
  Whence whence = Whence::start;
  // Of an access.
  int count = 0;
  int memory_stride = 1;
  Start start = Start::offset;
  Manner manner = Manner::blocking;
  bool collective = false;
  bool uncommitted = false;  // The memory type, or the filetype.

  bool is_access() const { return verb >= Verb::read; }
  // Whether it must fail on all ranks or on none.
  bool is_blocking_collective() const {
    return is_access() ? collective && manner != Manner::nonblocking
                       : verb >= Verb::open && verb <= Verb::seek_shared;
  }
};

// What MPI tells of a handle without asking a daemon. Here offsets and sizes count bytes.
struct HandleState {
  // `offsets` has the file offset of every so many cells of the view.
  static constexpr int sample_distance = 5;

  int64_t position = 0;
  int64_t atomic = 0;
  int64_t displacement = 0;
  int64_t etype_size = 0;
  int64_t tile_size = 0;
  std::array<int64_t, 24> offsets{};
};

// The rank's whole buffer follows that of a read.
struct Result {
  int error_class = 0;
  bool started = false;  // A nonblocking or split access has begun.
  std::array<char, 400> message{};
  int64_t bytes = 0;  // Those moved, a size, or the shared pointer.
  bool is_open = false;
  HandleState handle;
  std::array<char, 2000> hints{};
  int64_t buffer_size = 0;

  bool ok() const { return error_class == 0; }
};

struct Exchange {
  Call call;
  Result result;
  std::vector<uint8_t> buffer;
};

// A call of each rank, made at once. Those that are not idle have the same verb and manner.
using Step = std::vector<Exchange>;

// Such as "iwrite_at_all".
std::string name_of(const Call& call);
std::string to_string(const Exchange& exchange);

}  // namespace clf::faults::mpi
