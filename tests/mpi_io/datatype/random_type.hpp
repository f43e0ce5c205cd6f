// Draws nested MPI datatypes from every constructor.
#pragma once

#include <optional>

#include "tests/harness/seeded_random.hpp"
#include "tests/mpi_io/datatype/type.hpp"

namespace clf::test {

struct TypeRules {
  // The only type at the leaves. Distances are then multiples of its extent, as in a filetype.
  std::optional<Type> leaf;
  // Roughly the most bytes that an element spans or holds.
  int64_t span = 1000;
  int depth = 4;
  // Keeps displacements increasing and the data within the bounds. Otherwise strides, displacements
  // and extents may be negative, and blocks permuted or overlapping.
  bool ascending = false;
  // Keeps to what ROMIO's flattener handles, which misplaces the data of many nested types: one
  // classic constructor, and nothing empty.
  bool plain = false;

  int64_t grain() const { return leaf ? leaf->extent() : 1; }
  Form draw_form(SeededRandom& random) const {
    return random.one_in(4) && !plain ? Form::large : Form::classic;
  }
};

Type random_type(SeededRandom& random, const TypeRules& rules);

// Up to rules.depth constructors around `element`. Equal draws put elements that have equal bounds
// in the same places.
Type random_nesting(SeededRandom& random, const TypeRules& rules, const Type& element);

// An array of at most `elements` entries, as a darray constructor would deal it out.
struct DealtArray {
  Counts sizes;
  std::vector<Distribution> distributions;
  int order = MPI_ORDER_C;
};

DealtArray random_dealt_array(SeededRandom& random, int processes, int64_t elements);

// True of Intel MPI. Its MPI_Pack is then no oracle for them, so none may be drawn.
bool mpi_packs_darrays_wrongly();

}  // namespace clf::test
