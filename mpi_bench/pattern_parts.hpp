// What the files of patterns share: scaled counts, datatypes, grids of ranks and packed buffers.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "base/error.hpp"
#include "mpi_bench/patterns.hpp"

namespace clf::bench {

inline int as_count(int64_t count) {
  if (count > std::numeric_limits<int>::max()) {
    throw Error(Code::limit, "a count passes MPI's limit of 2^31 - 1; lower --scale");
  }
  return static_cast<int>(count);
}

inline int scaled(int count, const PatternParams& params) {
  return as_count(std::max<int64_t>(1, std::llround(count * params.scale)));
}

inline Datatype bytes(int size) {
  return Datatype(MPI_Type_contiguous, size, MPI_BYTE);
}

template <size_t Dimensions>
Datatype subarray(const std::array<int, Dimensions>& sizes, const std::array<int, Dimensions>& part,
                  const std::array<int, Dimensions>& start, MPI_Datatype element) {
  return Datatype(MPI_Type_create_subarray, int{Dimensions}, sizes.data(), part.data(),
                  start.data(), MPI_ORDER_C, element);
}

// The ranks as a grid in row-major order, and this rank's place in it.
template <size_t Dimensions>
struct Grid {
  explicit Grid(const PatternParams& params) {
    MPI_Dims_create(params.ranks, Dimensions, shape.data());
    // Splitting the outermost dimension alone, as for two ranks, would leave no small pieces.
    std::swap(shape[0], shape[1]);
    int rest = params.rank;
    for (size_t i = Dimensions; i-- > 0; rest /= shape[i]) place[i] = rest % shape[i];
  }

  std::array<int, Dimensions> shape{};
  std::array<int, Dimensions> place{};
};

// Hands a visitor pieces that follow one another in the buffer.
class Packer {
 public:
  explicit Packer(const PieceVisitor& visit) : visit_(visit) {}
  void add(int64_t file_offset, int64_t size) {
    visit_({buffer_offset_, file_offset, size});
    buffer_offset_ += size;
  }

 private:
  const PieceVisitor& visit_;
  int64_t buffer_offset_ = 0;
};

// The patterns that have files of their own. patterns.cpp lists them, and defines the simple ones.

// application_patterns.cpp: modelled on a tiled display, FLASH and NAS BTIO.
Workload tile(const PatternParams& params);
Workload overlapping_tile(const PatternParams& params);
Workload flash(const PatternParams& params);
// Throws unless the number of ranks is a square.
Workload btio(const PatternParams& params);

// array_patterns.cpp: arrays distributed over a grid of ranks, as in High Performance Fortran.
Workload block2d(const PatternParams& params);
Workload block3d(const PatternParams& params);
Workload block4d(const PatternParams& params);
Workload columns(const PatternParams& params);
Workload cyclic_columns(const PatternParams& params);
Workload cyclic64(const PatternParams& params);
Workload cyclic8(const PatternParams& params);

}  // namespace clf::bench
