#include "mpi_bench/patterns.hpp"

#include <vector>

#include "mpi_bench/hash.hpp"
#include "mpi_bench/pattern_parts.hpp"

namespace clf::bench {
namespace {

// Each rank has a region of its own, in rank order.
Workload own_region(const PatternParams& params, int calls, int call_size) {
  const int64_t size = int64_t{calls} * call_size;
  const int64_t start = params.rank * size;
  return {.file_size = params.ranks * size,
          .displacement = start,
          .calls = calls,
          .count = call_size,
          .call_extent = call_size,
          .make_types = [] { return Types(); },
          .for_each_piece = [=](const PieceVisitor& visit) { Packer(visit).add(start, size); }};
}

Workload contig(const PatternParams& params) {
  return own_region(params, 1, scaled(64 << 20, params));
}

Workload small(const PatternParams& params) {
  return own_region(params, scaled(2000, params), 4096);
}

// As `small`, but each rank's view has only its own region.
Workload tiny(const PatternParams& params) {
  Workload workload = own_region(params, scaled(20'000, params), 64);
  workload.make_types = [own = as_count(workload.buffer_size()), all = workload.file_size] {
    return Types{Datatype(MPI_Type_create_resized, bytes(own), 0, all), Datatype()};
  };
  return workload;
}

// One call for `count` pieces of `size` bytes, `period` apart, in a view that begins at the first.
Workload strided(int64_t file_size, int64_t start, int count, int size, int64_t period,
                 const std::function<Datatype()>& make_filetype) {
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (int i = 0; i < count; ++i) packer.add(start + i * period, size);
  };
  return {.file_size = file_size,
          .displacement = start,
          .count = count,
          .call_extent = int64_t{count} * size,
          .make_types =
              [=] {
                return Types{make_filetype(), bytes(size)};
              },
          .for_each_piece = for_each_piece};
}

// Each rank has a run of the pieces: those in 32 MiB, but from 4 to 2^16 of them.
Workload sparse(const PatternParams& params) {
  const int piece = params.piece;
  const int64_t period = std::max<int64_t>(std::llround(piece / params.density), piece + 1);
  const int count =
      scaled(static_cast<int>(std::clamp<int64_t>((32 << 20) / period, 4, 1 << 16)), params);
  const int64_t file_size = period * count * params.ranks - (period - piece);
  Workload workload = strided(file_size, params.rank * period * count, count, piece, period, [=] {
    return Datatype(MPI_Type_create_resized, bytes(piece), 0, period);
  });
  workload.holes = {period, piece};
  return workload;
}

// The number of pieces is capped, because drivers that flatten a view need 200 bytes for each. The
// filetype is the whole file, as for an array: one of a single piece would slow those drivers down.
Workload sweep(const PatternParams& params) {
  const int piece = params.piece;
  const int64_t period = int64_t{piece} * params.ranks;
  const int64_t pieces = std::min((64 << 20) / piece, 1 << 23);
  const int count = scaled(static_cast<int>(std::max<int64_t>(pieces / params.ranks, 1)), params);
  return strided(period * count, int64_t{params.rank} * piece, count, piece, period,
                 [=] { return Datatype(MPI_Type_create_hvector, count, piece, period, MPI_BYTE); });
}

Workload irregular(const PatternParams& params) {
  constexpr int record_size = 40;
  const int records = scaled(1 << 20, params);
  std::vector<int> mine;
  for (int record = 0; record < records; ++record) {
    if (static_cast<int>(hash(record) % params.ranks) == params.rank) mine.push_back(record);
  }
  const auto count = static_cast<int>(mine.size());

  const auto make_types = [=] {
    const Datatype picked(MPI_Type_create_indexed_block, count, 1, mine.data(), bytes(record_size));
    // With the same extent on all ranks, the views stay disjoint as they repeat.
    return Types{Datatype(MPI_Type_create_resized, picked, 0, MPI_Aint{records} * record_size),
                 bytes(record_size)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (const int64_t record : mine) packer.add(record * record_size, record_size);
  };
  return {.file_size = int64_t{records} * record_size,
          .count = count,
          .call_extent = int64_t{count} * record_size,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

int prime_above(int number) {
  for (int candidate = number + 1;; ++candidate) {
    int divisor = 2;
    while (divisor * divisor <= candidate && candidate % divisor != 0) ++divisor;
    if (divisor * divisor > candidate) return candidate;
  }
}

// A prime period is coprime to every stripe but its own multiples. Each rank has 8 bytes of it,
// and the last rank the rest as well.
Workload huge_view(const PatternParams& params) {
  constexpr int root_of_pieces = 1 << 18;
  const int64_t period = prime_above(8 * params.ranks);
  const int start = 8 * params.rank;
  const int size = params.rank == params.ranks - 1 ? static_cast<int>(period) - start : 8;
  const int accessed = scaled(1 << 17, params);
  return strided(accessed * period, start, accessed, size, period, [=] {
    const Datatype row(MPI_Type_create_hvector, root_of_pieces, size, period, MPI_BYTE);
    return Datatype(MPI_Type_create_hvector, root_of_pieces, 1, root_of_pieces * period, row);
  });
}

constexpr std::array swept_pieces{1,   2,       4,       8,        16,       32,        64,
                                  256, 1 << 10, 4 << 10, 16 << 10, 64 << 10, 256 << 10, 1 << 20};
constexpr std::array sparse_pieces{4096};

constexpr auto patterns = std::to_array<Pattern>({
    {"contig", "64 MiB a rank", Kind::contiguous, contig},
    {"small", "2000 calls of 4 KiB a rank", Kind::contiguous, small},
    {"block3d", "256^3 elements of 16 bytes, (BLOCK, BLOCK, BLOCK)", Kind::noncontiguous, block3d},
    {"tile", "a tile of 1024x768 3-byte pixels a rank, 16 frames", Kind::noncontiguous, tile},
    {"flash", "80 blocks of 8^3 cells a rank, 24 doubles a cell, by variable, 4 dumps",
     Kind::noncontiguous, flash},
    {"cyclic64", "8192^2 bytes, (CYCLIC(64), CYCLIC(64))", Kind::noncontiguous, cyclic64},
    {"cyclic8", "8192^2 bytes, (CYCLIC(8), CYCLIC(8))", Kind::noncontiguous, cyclic8},
    {"irregular", "2^20 records of 40 bytes dealt to ranks at random", Kind::noncontiguous,
     irregular},
    {"btio", "NAS BTIO: 102^3 points of 5 doubles, in cells along diagonals, 2 dumps",
     Kind::noncontiguous, btio, false},
    {"block4d", "32x64^3 doubles, of which each rank has a subarray", Kind::noncontiguous, block4d,
     false},
    {"block2d", "8192^2 bytes, (BLOCK, BLOCK)", Kind::noncontiguous, block2d, false},
    {"columns", "65536x1024 bytes, (*, BLOCK)", Kind::noncontiguous, columns, false},
    {"colcyclic", "8192^2 bytes, (*, CYCLIC(128))", Kind::noncontiguous, cyclic_columns, false},
    {"sweep", "64 MiB, or at most 2^23 pieces, dealt to the ranks in turn; from 1 byte to 1 MiB",
     Kind::noncontiguous, sweep, false, swept_pieces},
    {"hugeview", "the first 2^17 of a view's 2^36 pieces, with a prime period", Kind::unlistable,
     huge_view, false},
    {"halo", "written as tile, and read 64 pixels into each neighbour; rates count the file once",
     Kind::noncontiguous, overlapping_tile, false},
    {"tiny", "20000 calls of 64 bytes a rank", Kind::contiguous, tiny, false},
    {"sparse", "one call for pieces of 4 KiB that fill --density of the file", Kind::contiguous,
     sparse, false, sparse_pieces},
});

}  // namespace

std::span<const Pattern> all_patterns() {
  return patterns;
}

}  // namespace clf::bench
