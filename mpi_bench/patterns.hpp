// The access patterns. Each is stated twice: as MPI datatypes, and as plain offset arithmetic that
// verifies what the datatypes did.
#pragma once

#include <mpi.h>

#include <algorithm>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string_view>
#include <utility>

namespace clf::bench {

// Owns an MPI datatype.
class Datatype {
 public:
  // MPI_BYTE.
  Datatype() = default;
  // Calls an MPI_Type_ constructor with all its arguments but the last, and commits the result.
  template <typename Constructor, typename... Arguments>
  explicit Datatype(Constructor construct, const Arguments&... arguments) {
    construct(arguments..., &type_);
    MPI_Type_commit(&type_);
  }
  Datatype(Datatype&& other) noexcept : type_(std::exchange(other.type_, MPI_BYTE)) {}
  ~Datatype() {
    if (type_ != MPI_BYTE) MPI_Type_free(&type_);
  }

  operator MPI_Datatype() const { return type_; }

 private:
  MPI_Datatype type_ = MPI_BYTE;
};

struct Types {
  Datatype file;
  Datatype memory;
};

struct Piece {
  int64_t buffer_offset = 0;
  int64_t file_offset = 0;
  int64_t size = 0;
};

using PieceVisitor = std::function<void(const Piece&)>;

// One rank's share of a pattern. Between them the ranks write the whole file, each byte once,
// unless it has holes.
struct Workload {
  int64_t file_size = 0;
  int64_t displacement = 0;  // Of the view, whose etype is MPI_BYTE.
  int calls = 1;
  int count = 0;            // Memory types in one call.
  int64_t call_extent = 0;  // Each call has this much of the buffer to itself.
  std::function<Types()> make_types;
  std::function<void(const PieceVisitor&)> for_each_piece;

  // If `period` is not 0, only the first `data` bytes of each period are written.
  struct Holes {
    int64_t period = 0;
    int64_t data = 0;
  } holes;
  // How the file is read, if not as it was written.
  std::shared_ptr<const Workload> reader;

  Types types() const { return count == 0 ? Types() : make_types(); }
  const Workload& for_reading() const { return reader ? *reader : *this; }
  int64_t buffer_size() const {
    return std::max(calls * call_extent, reader ? reader->buffer_size() : 0);
  }
  int64_t bytes_written() const {
    return holes.period == 0 ? file_size : (file_size / holes.period + 1) * holes.data;
  }
};

struct PatternParams {
  int rank = 0;
  int ranks = 1;
  // Multiplies the outermost count, and so the volume. The size of a piece stays as it is.
  double scale = 1;
  int piece = 0;       // For a pattern that has `pieces`.
  double density = 0;  // For the pattern `sparse`.
};

enum class Kind {
  contiguous,  // Each rank stays in a region of its own.
  noncontiguous,
  // Has more pieces than fit in memory, so only a driver that never lists them can set the view.
  unlistable,
};

struct Pattern {
  std::string_view name;
  std::string_view definition;
  Kind kind;
  // Throws if a count is too large for MPI.
  Workload (*workload)(const PatternParams&);
  bool by_default = true;
  // If not empty, the pattern runs once for each of these piece sizes, or for those of --piece.
  std::span<const int> pieces;
};

std::span<const Pattern> all_patterns();

}  // namespace clf::bench
