#include "mpi_bench/patterns.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "falls_core/error.hpp"
#include "mpi_bench/hash.hpp"

namespace clf::bench {
namespace {

int as_count(int64_t count) {
  if (count > std::numeric_limits<int>::max()) {
    throw Error(Code::limit, "a count passes MPI's limit of 2^31 - 1; lower --scale");
  }
  return static_cast<int>(count);
}

int scaled(int count, const Share& share) {
  return as_count(std::max<int64_t>(1, std::llround(count * share.scale)));
}

Datatype bytes(int size) {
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
  explicit Grid(const Share& share) {
    MPI_Dims_create(share.ranks, Dimensions, shape.data());
    // Splitting the outermost dimension alone, as for two ranks, would leave no small pieces.
    std::swap(shape[0], shape[1]);
    int rest = share.rank;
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

// The indices along one dimension that a rank holds, when blocks are dealt in turn.
struct Axis {
  template <typename Visitor>
  void for_each_block(Visitor visit) const {
    for (int64_t first = int64_t{place} * block; first < size; first += int64_t{ranks} * block) {
      visit(first, std::min<int64_t>(block, size - first));
    }
  }
  template <typename Visitor>
  void for_each_index(Visitor visit) const {
    for_each_block([&](int64_t first, int64_t length) {
      for (int64_t index = first; index < first + length; ++index) visit(index);
    });
  }
  int64_t held() const {
    int64_t total = 0;
    for_each_block([&](int64_t, int64_t length) { total += length; });
    return total;
  }

  int size = 1;
  int block = 1;
  int ranks = 1;
  int place = 0;
};

// An array of up to three dimensions, distributed the same way along each.
template <size_t Dimensions>
Workload distributed_array(const Share& share, const std::array<int, Dimensions>& sizes,
                           int element_size, int distribution, int block,
                           const Grid<Dimensions>& grid) {
  std::array<Axis, 3> axes;
  for (size_t i = 0; i < Dimensions; ++i) {
    const int dealt =
        distribution == MPI_DISTRIBUTE_BLOCK ? (sizes[i] - 1) / grid.shape[i] + 1 : block;
    axes[3 - Dimensions + i] = {sizes[i], dealt, grid.shape[i], grid.place[i]};
  }
  const Axis z = axes[0], y = axes[1], x = axes[2];
  const int count = as_count(z.held() * y.held() * x.held());

  const auto make_types = [=] {
    std::array<int, Dimensions> distributions{}, blocks{};
    distributions.fill(distribution);
    blocks.fill(block);
    const auto element = [=] { return element_size == 1 ? Datatype() : bytes(element_size); };
    return Types{
        Datatype(MPI_Type_create_darray, share.ranks, share.rank, int{Dimensions}, sizes.data(),
                 distributions.data(), blocks.data(), grid.shape.data(), MPI_ORDER_C, element()),
        element()};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    z.for_each_index([&](int64_t plane) {
      y.for_each_index([&](int64_t row) {
        x.for_each_block([&](int64_t column, int64_t length) {
          const int64_t element = (plane * y.size + row) * x.size + column;
          packer.add(element * element_size, length * element_size);
        });
      });
    });
  };
  return {.file_size = int64_t{z.size} * y.size * x.size * element_size,
          .count = count,
          .call_extent = int64_t{count} * element_size,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

Workload block3d(const Share& share) {
  return distributed_array<3>(share, {scaled(256, share), 256, 256}, 16, MPI_DISTRIBUTE_BLOCK,
                              MPI_DISTRIBUTE_DFLT_DARG, Grid<3>(share));
}

Workload columns(const Share& share) {
  Grid<2> grid(share);
  grid.shape = {1, share.ranks};
  grid.place = {0, share.rank};
  return distributed_array<2>(share, {scaled(65536, share), 1024}, 1, MPI_DISTRIBUTE_BLOCK,
                              MPI_DISTRIBUTE_DFLT_DARG, grid);
}

template <int Block>
Workload cyclic(const Share& share) {
  return distributed_array<2>(share, {scaled(8192, share), 8192}, 1, MPI_DISTRIBUTE_CYCLIC, Block,
                              Grid<2>(share));
}

// A wall of displays with one tile a rank, and one call a frame. A tile may reach `overlap` pixels
// into its neighbours.
Workload wall(const Share& share, int overlap) {
  constexpr int own_width = 1024, own_height = 768, pixel = 3;
  const int frames = scaled(16, share);
  const Grid<2> grid(share);
  const int wall_height = grid.shape[0] * own_height, wall_width = grid.shape[1] * own_width;
  const int top = std::max(grid.place[0] * own_height - overlap, 0);
  const int left = std::max(grid.place[1] * own_width - overlap, 0);
  const int height = std::min((grid.place[0] + 1) * own_height + overlap, wall_height) - top;
  const int width = std::min((grid.place[1] + 1) * own_width + overlap, wall_width) - left;
  const int64_t tile_row = int64_t{width} * pixel;

  const auto make_types = [=] {
    return Types{subarray<2>({wall_height, wall_width}, {height, width}, {top, left}, bytes(pixel)),
                 bytes(pixel)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (int64_t frame = 0; frame < frames; ++frame) {
      for (int row = top; row < top + height; ++row) {
        packer.add(((frame * wall_height + row) * wall_width + left) * pixel, tile_row);
      }
    }
  };
  return {.file_size = int64_t{wall_height} * wall_width * pixel * frames,
          .calls = frames,
          .count = width * height,
          .call_extent = height * tile_row,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

Workload tile(const Share& share) {
  return wall(share, 0);
}

Workload overlapping_tile(const Share& share) {
  Workload writer = wall(share, 0);
  writer.reader = std::make_shared<Workload>(wall(share, 64));
  return writer;
}

// Checkpoints of the FLASH code, one call each. Memory is [block][z][y][x][variable], with guard
// cells that stay behind. A dump is [variable][block][rank][z][y][x].
Workload flash(const Share& share) {
  constexpr int dumps = 4, variables = 24, inner = 8, guard = 4, edge = inner + 2 * guard;
  constexpr int cells = inner * inner * inner;
  constexpr int64_t value = sizeof(double);
  const int blocks = scaled(80, share);
  const int64_t mesh_size = value * variables * edge * edge * edge * blocks;

  const auto make_types = [=] {
    const Datatype first_variable =
        subarray<5>({blocks, edge, edge, edge, variables}, {blocks, inner, inner, inner, 1},
                    {0, guard, guard, guard, 0}, MPI_DOUBLE);
    return Types{subarray<4>({variables, blocks, share.ranks, cells}, {variables, blocks, 1, cells},
                             {0, 0, share.rank, 0}, MPI_DOUBLE),
                 Datatype(MPI_Type_create_hvector, variables, 1, value, first_variable)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    for (int64_t dump_block = 0; dump_block < int64_t{dumps} * blocks; ++dump_block) {
      const int64_t dump = dump_block / blocks, block = dump_block % blocks;
      for (int cell = 0; cell < cells; ++cell) {
        const int z = cell / inner / inner + guard;
        const int y = cell / inner % inner + guard;
        const int x = cell % inner + guard;
        const int64_t in_mesh = ((dump_block * edge + z) * edge + y) * edge + x;
        for (int variable = 0; variable < variables; ++variable) {
          const int64_t record = (dump * variables + variable) * blocks + block;
          visit({(in_mesh * variables + variable) * value,
                 ((record * share.ranks + share.rank) * cells + cell) * value, value});
        }
      }
    }
  };
  return {.file_size = value * cells * variables * dumps * blocks * share.ranks,
          .calls = dumps,
          .count = 1,
          .call_extent = mesh_size,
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

constexpr auto patterns = std::to_array<Pattern>({
    {"contig", "64 MiB a rank", Kind::contiguous, contig},
    {"small", "2000 calls of 4 KiB a rank", Kind::contiguous, small},
    {"block3d", "256^3 elements of 16 bytes, (BLOCK, BLOCK, BLOCK)", Kind::noncontiguous, block3d},
    {"tile", "a tile of 1024x768 3-byte pixels a rank, 16 frames", Kind::noncontiguous, tile},
    {"flash", "80 blocks of 8^3 cells a rank, 24 doubles a cell, by variable, 4 dumps",
     Kind::noncontiguous, flash},
    {"cyclic64", "8192^2 bytes, (CYCLIC(64), CYCLIC(64))", Kind::noncontiguous, cyclic<64>},
    {"cyclic8", "8192^2 bytes, (CYCLIC(8), CYCLIC(8))", Kind::noncontiguous, cyclic<8>},
    {"irregular", "2^20 records of 40 bytes dealt to ranks at random", Kind::noncontiguous,
     irregular},
    {"hugeview", "the first 2^17 of a view's 2^36 pieces, with a prime period", Kind::unlistable,
     huge_view, false},
    {"columns", "65536x1024 bytes, (*, BLOCK)", Kind::noncontiguous, columns, false},
    {"halo", "written as tile, and read 64 pixels into each neighbour; rates count the file once",
     Kind::noncontiguous, overlapping_tile, false},
    {"tiny", "20000 calls of 64 bytes a rank", Kind::contiguous, tiny, false},
    {"sparse", "one call for pieces of --piece bytes that fill --density of the file",
     Kind::contiguous, sparse, false},
});

}  // namespace

std::span<const Pattern> all_patterns() {
  return patterns;
}

}  // namespace clf::bench
