// Patterns that are modelled on real programs.
#include <fmt/core.h>

#include <vector>

#include "mpi_bench/pattern_parts.hpp"

namespace clf::bench {
namespace {

// A wall of displays with one tile a rank, and one call a frame. A tile may reach `overlap` pixels
// into its neighbours.
Workload wall(const PatternParams& params, int overlap) {
  constexpr int own_width = 1024, own_height = 768, pixel = 3;
  const int frames = scaled(16, params);
  const Grid<2> grid(params);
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

// A box of grid points, as z, y and x.
struct Cell {
  std::array<int, 3> start{};
  std::array<int, 3> size{};
};

// The cube is cut into side^3 cells. A rank has one in each layer, along a diagonal.
std::vector<Cell> diagonal_cells(int rank, int side, int points) {
  std::vector<Cell> cells(side);
  for (int layer = 0; layer < side; ++layer) {
    const std::array place{layer, (rank / side + side - layer) % side, (rank + layer) % side};
    for (size_t i = 0; i < place.size(); ++i) {
      cells[layer].start[i] = place[i] * points / side;
      cells[layer].size[i] = (place[i] + 1) * points / side - cells[layer].start[i];
    }
  }
  return cells;
}

// A struct type with one of each part, all at displacement 0.
Datatype overlay(const std::vector<Datatype>& parts) {
  const std::vector<MPI_Datatype> types(parts.begin(), parts.end());
  const std::vector<int> ones(parts.size(), 1);
  const std::vector<MPI_Aint> zeros(parts.size());
  return Datatype(MPI_Type_create_struct, static_cast<int>(parts.size()), ones.data(), zeros.data(),
                  types.data());
}

}  // namespace

Workload tile(const PatternParams& params) {
  return wall(params, 0);
}

Workload overlapping_tile(const PatternParams& params) {
  Workload writer = wall(params, 0);
  writer.reader = std::make_shared<Workload>(wall(params, 64));
  return writer;
}

// Checkpoints of the FLASH code, one call each. Memory is [block][z][y][x][variable], with guard
// cells that are not written. A dump is [variable][block][rank][z][y][x].
Workload flash(const PatternParams& params) {
  constexpr int dumps = 4, variables = 24, inner = 8, guard = 4, edge = inner + 2 * guard;
  constexpr int cells = inner * inner * inner;
  constexpr int64_t value = sizeof(double);
  const int blocks = scaled(80, params);
  const int64_t mesh_size = value * variables * edge * edge * edge * blocks;

  const auto make_types = [=] {
    const Datatype first_variable =
        subarray<5>({blocks, edge, edge, edge, variables}, {blocks, inner, inner, inner, 1},
                    {0, guard, guard, guard, 0}, MPI_DOUBLE);
    return Types{subarray<4>({variables, blocks, params.ranks, cells},
                             {variables, blocks, 1, cells}, {0, 0, params.rank, 0}, MPI_DOUBLE),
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
                 ((record * params.ranks + params.rank) * cells + cell) * value, value});
        }
      }
    }
  };
  return {.file_size = value * cells * variables * dumps * blocks * params.ranks,
          .calls = dumps,
          .count = 1,
          .call_extent = mesh_size,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

// The solution of the NAS benchmark BT in class B, one call for each dump. Memory is
// [cell][z][y][x], with a border that is not written.
Workload btio(const PatternParams& params) {
  constexpr int points = 102, border = 2, point_size = 5 * sizeof(double);
  const auto side = static_cast<int>(std::lround(std::sqrt(params.ranks)));
  if (side * side != params.ranks || side > points) {
    throw Error(Code::invalid_argument,
                fmt::format("it needs a square number of ranks, up to {}, and has {}",
                            points * points, params.ranks));
  }
  const int dumps = scaled(2, params);
  const int edge = (points - 1) / side + 1 + 2 * border;
  const std::vector<Cell> cells = diagonal_cells(params.rank, side, points);

  const auto make_types = [=] {
    std::vector<Datatype> in_file, in_memory;
    for (int layer = 0; layer < side; ++layer) {
      const auto [start, size] = cells[layer];
      in_file.push_back(subarray<3>({points, points, points}, size, start, bytes(point_size)));
      in_memory.push_back(subarray<4>({side, edge, edge, edge}, {1, size[0], size[1], size[2]},
                                      {layer, border, border, border}, bytes(point_size)));
    }
    constexpr MPI_Aint dump_size = MPI_Aint{points} * points * points * point_size;
    return Types{Datatype(MPI_Type_create_resized, overlay(in_file), 0, dump_size),
                 overlay(in_memory)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    for (int64_t box = 0; box < int64_t{dumps} * side; ++box) {
      const auto [start, size] = cells[box % side];
      for (int z = 0; z < size[0]; ++z) {
        for (int y = 0; y < size[1]; ++y) {
          const int64_t in_memory = ((box * edge + z + border) * edge + y + border) * edge + border;
          const int64_t plane = box / side * points + start[0] + z;
          const int64_t in_file = (plane * points + start[1] + y) * points + start[2];
          visit({in_memory * point_size, in_file * point_size, int64_t{size[2]} * point_size});
        }
      }
    }
  };
  return {.file_size = int64_t{points} * points * points * point_size * dumps,
          .calls = dumps,
          .count = 1,
          .call_extent = int64_t{side} * edge * edge * edge * point_size,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

}  // namespace clf::bench
