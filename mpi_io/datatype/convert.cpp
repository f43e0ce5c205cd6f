#include "mpi_io/datatype/convert.hpp"

#include <fmt/core.h>

#include <array>

#include "base/error.hpp"
#include "falls_core/builder.hpp"
#include "mpi_io/datatype/constructors.hpp"
#include "mpi_io/datatype/description.hpp"

namespace clf {
namespace {

int64_t extent_of(MPI_Datatype type) {
  MPI_Count lower = 0;
  MPI_Count extent = 0;
  check_type_call(PMPI_Type_get_extent_x(type, &lower, &extent), "MPI_Type_get_extent");
  return extent;
}

// The segments of a scalar's size are made once, so that a named type costs no allocation. They are
// never destroyed: HDF5 closes its files, and so writes, from an exit handler.
FallsSet scalar_bytes(int64_t size) {
  constexpr int64_t largest = 32;
  static const auto* const scalars = [] {
    auto* segments = new std::array<FallsSet, largest + 1>;
    for (int64_t i = 1; i <= largest; ++i) (*segments)[i] = FallsSet::segment(0, i);
    return segments;
  }();
  return size <= largest ? (*scalars)[size] : FallsSet::segment(0, size);
}

TypeLayout predefined_layout(MPI_Datatype type) {
  const int64_t size = size_of(type);
  const int64_t extent = extent_of(type);
  if (size == extent) return {scalar_bytes(size), extent};

  // Only the pairs of a value and an int have padding, before the int or after it.
  MPI_Count lower = 0;
  MPI_Count span = 0;
  check_type_call(PMPI_Type_get_true_extent_x(type, &lower, &span), "MPI_Type_get_true_extent");
  if (size == span) return {scalar_bytes(size), extent};
  constexpr int64_t int_size = sizeof(int);
  FallsBuilder builder;
  builder.add_segment(0, size - int_size);
  builder.add_segment(span - int_size, int_size);
  return {builder.finish(), extent};
}

TypeLayout derived_layout(MPI_Datatype type, Contents& contents, const TypeLayouts& parts) {
  TypeLayout layout{constructed_bytes(contents, parts), extent_of(type)};
  if (const int64_t size = size_of(type); size != layout.bytes.size()) {
    throw Error(Code::unsupported,
                fmt::format("MPI gives {} bytes as the size of a datatype that describes {}", size,
                            layout.bytes.size()));
  }
  return layout;
}

}  // namespace

TypeLayout layout_of(MPI_Datatype type) {
  static auto& layouts = *new Descriptions<TypeLayout>(predefined_layout, derived_layout);
  return layouts.of(type);
}

}  // namespace clf
