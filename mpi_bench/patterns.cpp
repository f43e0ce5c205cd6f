#include "mpi_bench/patterns.hpp"

#include <vector>

#include "mpi_bench/application_patterns.hpp"
#include "mpi_bench/array_patterns.hpp"
#include "mpi_bench/hash.hpp"
#include "mpi_bench/pattern_parts.hpp"

namespace clf::bench {
namespace {

// Each rank has a region of its own, in rank order.
Workload own_region(const Share& share, int calls, int call_size) {
  const int64_t size = int64_t{calls} * call_size;
  const int64_t start = share.rank * size;
  return {.file_size = share.ranks * size,
          .displacement = start,
          .calls = calls,
          .count = call_size,
          .call_extent = call_size,
          .make_types = [] { return Types(); },
          .for_each_piece = [=](const PieceVisitor& visit) { Packer(visit).add(start, size); }};
}

Workload contig(const Share& share) {
  return own_region(share, 1, scaled(64 << 20, share));
}

Workload small(const Share& share) {
  return own_region(share, scaled(2000, share), 4096);
}

// As `small`, but each rank's view has only its own region.
Workload tiny(const Share& share) {
  Workload workload = own_region(share, scaled(20'000, share), 64);
  workload.make_types = [own = as_count(workload.buffer_size()), all = workload.file_size] {
    return Types{Datatype(MPI_Type_create_resized, bytes(own), 0, all), Datatype()};
  };
  return workload;
}

// Each rank has a run of the pieces: those in 32 MiB, but from 4 to 2^16 of them.
Workload sparse(const Share& share) {
  const int piece = share.piece;
  const int64_t period = std::max<int64_t>(std::llround(piece / share.density), piece + 1);
  const int count =
      scaled(static_cast<int>(std::clamp<int64_t>((32 << 20) / period, 4, 1 << 16)), share);
  const int64_t start = share.rank * period * count;
  const auto make_types = [=] {
    return Types{Datatype(MPI_Type_create_resized, bytes(piece), 0, period), bytes(piece)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (int i = 0; i < count; ++i) packer.add(start + i * period, piece);
  };
  return {.file_size = period * count * share.ranks - (period - piece),
          .displacement = start,
          .count = count,
          .call_extent = int64_t{count} * piece,
          .make_types = make_types,
          .for_each_piece = for_each_piece,
          .holes = {period, piece}};
}

// The number of pieces is capped, because the contenders that list them need 200 bytes for each.
// The filetype is the whole file, as for an array: one of a single piece would slow those down.
Workload sweep(const Share& share) {
  const int piece = share.piece;
  const int64_t period = int64_t{piece} * share.ranks;
  const int64_t pieces = std::min((64 << 20) / piece, 1 << 23);
  const int count = scaled(static_cast<int>(std::max<int64_t>(pieces / share.ranks, 1)), share);
  const int64_t start = int64_t{share.rank} * piece;
  const auto make_types = [=] {
    return Types{Datatype(MPI_Type_create_hvector, count, piece, period, MPI_BYTE), bytes(piece)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (int i = 0; i < count; ++i) packer.add(start + i * period, piece);
  };
  return {.file_size = period * count,
          .displacement = start,
          .count = count,
          .call_extent = int64_t{count} * piece,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

Workload irregular(const Share& share) {
  constexpr int record_size = 40;
  const int records = scaled(1 << 20, share);
  std::vector<int> mine;
  for (int record = 0; record < records; ++record) {
    if (static_cast<int>(hash(record) % share.ranks) == share.rank) mine.push_back(record);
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
Workload huge_view(const Share& share) {
  constexpr int root_of_pieces = 1 << 18;
  const int64_t period = prime_above(8 * share.ranks);
  const int start = 8 * share.rank;
  const int size = share.rank == share.ranks - 1 ? static_cast<int>(period) - start : 8;
  const int accessed = scaled(1 << 17, share);

  const auto make_types = [=] {
    const Datatype row(MPI_Type_create_hvector, root_of_pieces, size, period, MPI_BYTE);
    return Types{Datatype(MPI_Type_create_hvector, root_of_pieces, 1, root_of_pieces * period, row),
                 bytes(size)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (int piece = 0; piece < accessed; ++piece) packer.add(piece * period + start, size);
  };
  return {.file_size = accessed * period,
          .displacement = start,
          .count = accessed,
          .call_extent = int64_t{accessed} * size,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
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
