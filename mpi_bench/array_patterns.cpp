// Arrays distributed over a grid of ranks.
#include "mpi_bench/pattern_parts.hpp"

namespace clf::bench {
namespace {

// The indices along one dimension that a rank holds in a block-cyclic distribution.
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
Workload distributed_array(const PatternParams& params, const std::array<int, Dimensions>& sizes,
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
        Datatype(MPI_Type_create_darray, params.ranks, params.rank, int{Dimensions}, sizes.data(),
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

Grid<2> one_row_of_ranks(const PatternParams& params) {
  Grid<2> grid(params);
  grid.shape = {1, params.ranks};
  grid.place = {0, params.rank};
  return grid;
}

Workload cyclic(const PatternParams& params, int block, const Grid<2>& grid) {
  return distributed_array<2>(params, {scaled(8192, params), 8192}, 1, MPI_DISTRIBUTE_CYCLIC, block,
                              grid);
}

}  // namespace

Workload block2d(const PatternParams& params) {
  return distributed_array<2>(params, {scaled(8192, params), 8192}, 1, MPI_DISTRIBUTE_BLOCK,
                              MPI_DISTRIBUTE_DFLT_DARG, Grid<2>(params));
}

Workload block3d(const PatternParams& params) {
  return distributed_array<3>(params, {scaled(256, params), 256, 256}, 16, MPI_DISTRIBUTE_BLOCK,
                              MPI_DISTRIBUTE_DFLT_DARG, Grid<3>(params));
}

// The innermost dimensions are the first to be split, so that few ranks already have small pieces.
Workload block4d(const PatternParams& params) {
  constexpr int64_t value = sizeof(double);
  const std::array sizes{scaled(32, params), 64, 64, 64};
  std::array<int, 4> grid{}, part{}, start{};
  MPI_Dims_create(params.ranks, 4, grid.data());
  std::ranges::reverse(grid);
  int64_t count = 1;
  for (int i = 3, rest = params.rank; i >= 0; rest /= grid[i], --i) {
    start[i] = static_cast<int>(int64_t{sizes[i]} * (rest % grid[i]) / grid[i]);
    part[i] = static_cast<int>(int64_t{sizes[i]} * (rest % grid[i] + 1) / grid[i]) - start[i];
    count *= part[i];
  }

  const auto make_types = [=] {
    return Types{subarray<4>(sizes, part, start, MPI_DOUBLE), bytes(value)};
  };
  const auto for_each_piece = [=](const PieceVisitor& visit) {
    Packer packer(visit);
    for (int64_t t = start[0]; t < start[0] + part[0]; ++t) {
      for (int z = start[1]; z < start[1] + part[1]; ++z) {
        for (int y = start[2]; y < start[2] + part[2]; ++y) {
          packer.add((((t * sizes[1] + z) * sizes[2] + y) * sizes[3] + start[3]) * value,
                     part[3] * value);
        }
      }
    }
  };
  return {.file_size = value * sizes[0] * sizes[1] * sizes[2] * sizes[3],
          .count = as_count(count),
          .call_extent = count * value,
          .make_types = make_types,
          .for_each_piece = for_each_piece};
}

Workload columns(const PatternParams& params) {
  return distributed_array<2>(params, {scaled(65536, params), 1024}, 1, MPI_DISTRIBUTE_BLOCK,
                              MPI_DISTRIBUTE_DFLT_DARG, one_row_of_ranks(params));
}

Workload cyclic_columns(const PatternParams& params) {
  return cyclic(params, 128, one_row_of_ranks(params));
}

Workload cyclic64(const PatternParams& params) {
  return cyclic(params, 64, Grid<2>(params));
}

Workload cyclic8(const PatternParams& params) {
  return cyclic(params, 8, Grid<2>(params));
}

}  // namespace clf::bench
