#include "mpi_io/datatype/constructors.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"
#include "falls_core/list_builder.hpp"

namespace clf {
namespace {

// Adds blocks of consecutive elements of one type. It looks at the type once, so that a block of
// the usual kind, which has no hole, costs the builder one segment.
class Blocks {
 public:
  explicit Blocks(const TypeLayout& element)
      : element_(&element),
        lower_(element.bytes.lower()),
        seamless_(element.bytes.dense() && element.bytes.size() == element.extent) {}

  void add(ListBuilder& builder, int64_t left, int64_t length) const {
    if (seamless_) {
      builder.add_segment(checked_add(left, lower_), checked_mul(length, element_->extent));
    } else {
      builder.add_nested(left, element_->bytes, element_->extent, length);
    }
  }

 private:
  const TypeLayout* element_;
  int64_t lower_;
  bool seamless_;
};

// What a stride or a displacement counts.
enum class Unit { elements, bytes };

// Strides or displacements, scaled to bytes.
class Distances {
 public:
  Distances(Contents& contents, int64_t n, Unit unit, const TypeLayout& element)
      : numbers_(unit == Unit::bytes ? contents.take_addresses(n) : contents.take_counts(n)),
        scale_(unit == Unit::bytes ? 1 : element.extent) {}

  int64_t operator[](int64_t i) const { return checked_mul(numbers_[i], scale_); }

 private:
  Numbers numbers_;
  int64_t scale_;
};

FallsSet vector_bytes(Contents& contents, const TypeLayout& element, Unit unit) {
  const int64_t count = contents.take_count();
  const int64_t length = contents.take_count();
  const Distances stride(contents, 1, unit, element);
  if (count == 0 || length == 0) return {};
  return element.elements(length).repeated(0, count > 1 ? stride[0] : 0, count);
}

FallsSet indexed_bytes(Contents& contents, const TypeLayout& element, Unit unit) {
  const int64_t count = contents.take_count();
  const Numbers lengths = contents.take_counts(count);
  const Distances displacements(contents, count, unit, element);
  const Blocks blocks(element);
  ListBuilder builder;
  for (int64_t i = 0; i < count; ++i) {
    if (const int64_t length = lengths[i]) blocks.add(builder, displacements[i], length);
  }
  return builder.finish();
}

FallsSet indexed_block_bytes(Contents& contents, const TypeLayout& element, Unit unit) {
  const int64_t count = contents.take_count();
  const FallsSet bytes = element.elements(contents.take_count());
  const Distances displacements(contents, count, unit, element);
  if (bytes.empty()) return {};
  const TypeLayout block{bytes, bytes.size()};
  const Blocks blocks(block);
  ListBuilder builder;
  for (int64_t i = 0; i < count; ++i) blocks.add(builder, displacements[i], 1);
  return builder.finish();
}

FallsSet struct_bytes(Contents& contents, const TypeLayouts& parts) {
  const int64_t count = contents.take_count();
  const Numbers lengths = contents.take_counts(count);
  const Numbers displacements = contents.take_addresses(count);
  const std::span<const MPI_Datatype> types = contents.types();
  ListBuilder builder;
  for (int64_t i = 0; i < count;) {
    const MPI_Datatype type = types[i];
    const Blocks blocks(parts.at(type));
    for (; i < count && types[i] == type; ++i) {
      if (const int64_t length = lengths[i]) blocks.add(builder, displacements[i], length);
    }
  }
  return builder.finish();
}

// The indices chosen on one axis of an array: blocks of `length`, `period` apart, from `first` on,
// up to `end`, which may cut the last block short.
struct Axis {
  int64_t size;
  int64_t first;
  int64_t length;
  int64_t period;
  int64_t end;
};

// The array with one more axis, whose entries are `row`.
TypeLayout along(const Axis& axis, const TypeLayout& row) {
  FallsBuilder builder;
  int64_t next = axis.first;
  if (axis.length > 0 && axis.end - next >= axis.length) {
    const int64_t whole = (axis.end - next - axis.length) / axis.period + 1;
    builder.add_nested(checked_mul(next, row.extent), row.elements(axis.length),
                       checked_mul(axis.period, row.extent), whole);
    next = checked_add(next, checked_mul(whole, axis.period));
  }
  if (next < axis.end) {
    builder.add_nested(checked_mul(next, row.extent), row.bytes, row.extent, axis.end - next);
  }
  return {builder.finish(), checked_mul(axis.size, row.extent)};
}

FallsSet array_bytes(std::vector<Axis> axes, int64_t order, TypeLayout array) {
  if (order == MPI_ORDER_C) std::reverse(axes.begin(), axes.end());
  for (const Axis& axis : axes) array = along(axis, array);
  return array.bytes;
}

FallsSet subarray_bytes(Contents& contents, const TypeLayout& element) {
  const int64_t dimensions = contents.take_integer();
  const Numbers sizes = contents.take_counts(dimensions);
  const Numbers lengths = contents.take_counts(dimensions);
  const Numbers starts = contents.take_counts(dimensions);
  std::vector<Axis> axes(dimensions);
  for (int64_t i = 0; i < dimensions; ++i) {
    axes[i] = {sizes[i], starts[i], lengths[i], sizes[i], checked_add(starts[i], lengths[i])};
  }
  return array_bytes(std::move(axes), contents.take_integer(), element);
}

// The standard defines every distribution as a cyclic one with a block of this length.
int64_t cyclic_length(int64_t distribution, int64_t argument, int64_t size, int64_t processes) {
  if (distribution == MPI_DISTRIBUTE_NONE) return size;
  if (argument != MPI_DISTRIBUTE_DFLT_DARG) return std::min(argument, size);
  return distribution == MPI_DISTRIBUTE_CYCLIC ? 1 : checked_add(size, processes - 1) / processes;
}

FallsSet darray_bytes(Contents& contents, const TypeLayout& element) {
  contents.take_integer();  // The number of processes, which the grid gives again.
  int64_t rank = contents.take_integer();
  const int64_t dimensions = contents.take_integer();
  const Numbers sizes = contents.take_counts(dimensions);
  const Numbers distributions = contents.take_integers(dimensions);
  const Numbers arguments = contents.take_integers(dimensions);
  const Numbers grid = contents.take_integers(dimensions);
  std::vector<Axis> axes(dimensions);
  // The grid of processes is in row-major order, whatever the order of the array.
  for (int64_t i = dimensions - 1; i >= 0; --i) {
    const int64_t length = cyclic_length(distributions[i], arguments[i], sizes[i], grid[i]);
    axes[i] = {.size = sizes[i],
               .first = checked_mul(rank % grid[i], length),
               .length = length,
               .period = std::min(checked_mul(grid[i], length), sizes[i]),
               .end = sizes[i]};
    rank /= grid[i];
  }
  return array_bytes(std::move(axes), contents.take_integer(), element);
}

}  // namespace

FallsSet constructed_bytes(Contents& contents, const TypeLayouts& parts) {
  const auto element = [&]() -> const TypeLayout& { return parts.at(contents.types().front()); };
  switch (contents.combiner()) {
    case MPI_COMBINER_DUP:
    case MPI_COMBINER_RESIZED:
      return element().bytes;
    case MPI_COMBINER_CONTIGUOUS:
      return element().elements(contents.take_count());
    case MPI_COMBINER_VECTOR:
      return vector_bytes(contents, element(), Unit::elements);
    case MPI_COMBINER_HVECTOR:
      return vector_bytes(contents, element(), Unit::bytes);
    case MPI_COMBINER_INDEXED:
      return indexed_bytes(contents, element(), Unit::elements);
    case MPI_COMBINER_HINDEXED:
      return indexed_bytes(contents, element(), Unit::bytes);
    case MPI_COMBINER_INDEXED_BLOCK:
      return indexed_block_bytes(contents, element(), Unit::elements);
    case MPI_COMBINER_HINDEXED_BLOCK:
      return indexed_block_bytes(contents, element(), Unit::bytes);
    case MPI_COMBINER_STRUCT:
      return struct_bytes(contents, parts);
    case MPI_COMBINER_SUBARRAY:
      return subarray_bytes(contents, element());
    case MPI_COMBINER_DARRAY:
      return darray_bytes(contents, element());
    default:
      throw Error(Code::unsupported,
                  fmt::format("a datatype has the unknown combiner {}", contents.combiner()));
  }
}

}  // namespace clf
