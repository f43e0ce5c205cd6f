// Draws a view for every rank of a group, each with a byte-by-byte model taken from MPI_Pack.
#pragma once

#include <vector>

#include "tests/harness/seeded_random.hpp"
#include "tests/mpi_io/datatype/type.hpp"

namespace clf::test {

// An index counts the bytes of the view, and an offset those of the file.
struct View {
  int64_t displacement = 0;
  Type etype;
  Type filetype;
  std::vector<int64_t> tile = packed_offsets(filetype);

  int64_t offset_of(int64_t index) const;
  // The first index from `first` on whose byte lies at or beyond `offset`. Requires a tile.
  int64_t index_reaching(int64_t offset, int64_t first = 0) const;
  std::string text() const;

  // Calls visit(i, offset) for the byte at index first + i, for each i below `length`.
  template <typename Visit>
  void for_each_byte(int64_t first, int64_t length, Visit&& visit) const {
    for (int64_t i = 0; i < length;) {
      const auto [tiles, start] = std::div(first + i, std::ssize(tile));
      const int64_t origin = displacement + tiles * filetype.extent();
      const int64_t end = std::min(std::ssize(tile), start + length - i);
      for (int64_t k = start; k < end; ++k) visit(i++, origin + tile[k]);
    }
  }
};

enum class Sharing {
  disjoint,     // No byte is in two views, and some are in none.
  shared,       // The views are identical, or unrelated.
  overlapping,  // A view may also name a byte twice, which only a read-only file allows.
};

struct ViewRules {
  int ranks = 1;
  Sharing sharing = Sharing::disjoint;
  int64_t reach = 0;   // About the size of the file.
  bool plain = false;  // As in TypeRules.
};

std::vector<View> random_views(SeededRandom& random, const ViewRules& rules);

}  // namespace clf::test
