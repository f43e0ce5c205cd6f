#include "adio_clf/datatype/convert.hpp"

#include <fmt/core.h>

#include <array>
#include <deque>
#include <mutex>
#include <optional>

#include "adio_clf/datatype/constructors.hpp"
#include "adio_clf/datatype/contents.hpp"
#include "falls_core/builder.hpp"
#include "falls_core/error.hpp"

namespace clf {
namespace {

int64_t size_of(MPI_Datatype type) {
  MPI_Count size = 0;
  check_type_call(PMPI_Type_size_c(type, &size), "MPI_Type_size");
  return size;
}

int64_t extent_of(MPI_Datatype type) {
  MPI_Count lower = 0;
  MPI_Count extent = 0;
  check_type_call(PMPI_Type_get_extent_c(type, &lower, &extent), "MPI_Type_get_extent");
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
  check_type_call(PMPI_Type_get_true_extent_c(type, &lower, &span), "MPI_Type_get_true_extent");
  if (size == span) return {scalar_bytes(size), extent};
  constexpr int64_t int_size = sizeof(int);
  FallsBuilder builder;
  builder.add_segment(0, size - int_size);
  builder.add_segment(span - int_size, int_size);
  return {builder.finish(), extent};
}

// Keeps layouts on their types as attributes, so that each is freed with its type.
class LayoutCache {
 public:
  static LayoutCache& instance() {
    static auto* const cache = new LayoutCache;
    return *cache;
  }

  std::optional<TypeLayout> find(MPI_Datatype type) {
    const std::lock_guard lock(mutex_);
    const TypeLayout* kept = attribute(type);
    return kept ? std::optional(*kept) : std::nullopt;
  }

  // Returns the layout that is kept, which is another thread's if that one came first.
  TypeLayout keep(MPI_Datatype type, TypeLayout layout) {
    const std::lock_guard lock(mutex_);
    if (const TypeLayout* kept = attribute(type)) return *kept;
    auto owned = std::make_unique<TypeLayout>(std::move(layout));
    check_type_call(PMPI_Type_set_attr(type, key_, owned.get()), "MPI_Type_set_attr");
    return *owned.release();
  }

 private:
  LayoutCache() {
    check_type_call(PMPI_Type_create_keyval(MPI_TYPE_NULL_COPY_FN, drop, &key_, nullptr),
                    "MPI_Type_create_keyval");
  }

  static int drop(MPI_Datatype, int, void* layout, void*) {
    delete static_cast<TypeLayout*>(layout);
    return MPI_SUCCESS;
  }

  const TypeLayout* attribute(MPI_Datatype type) const {
    void* layout = nullptr;
    int found = 0;
    check_type_call(PMPI_Type_get_attr(type, key_, &layout, &found), "MPI_Type_get_attr");
    return found ? static_cast<const TypeLayout*>(layout) : nullptr;
  }

  std::mutex mutex_;
  int key_ = MPI_KEYVAL_INVALID;
};

std::optional<TypeLayout> known_layout(MPI_Datatype type) {
  if (Envelope(type).predefined()) return predefined_layout(type);
  return LayoutCache::instance().find(type);
}

// A derived type on its way to a layout.
class Conversion {
 public:
  explicit Conversion(MPI_Datatype type) : type_(type), contents_(type) {}

  // The next of the type's parts that has to be converted before the type can be.
  std::optional<MPI_Datatype> missing_part() {
    const std::span<const MPI_Datatype> types = contents_.types();
    for (; next_ < types.size(); ++next_) {
      const MPI_Datatype part = types[next_];
      if ((next_ > 0 && part == types[next_ - 1]) || parts_.contains(part)) continue;
      std::optional<TypeLayout> layout = known_layout(part);
      if (!layout) return part;
      parts_.emplace(part, std::move(*layout));
    }
    return std::nullopt;
  }

  TypeLayout finish() {
    TypeLayout layout{constructed_bytes(contents_, parts_), extent_of(type_)};
    if (const int64_t size = size_of(type_); size != layout.bytes.size()) {
      throw Error(Code::unsupported,
                  fmt::format("MPI gives {} bytes as the size of a datatype that describes {}",
                              size, layout.bytes.size()));
    }
    return LayoutCache::instance().keep(type_, std::move(layout));
  }

 private:
  MPI_Datatype type_;
  Contents contents_;
  TypeLayouts parts_;
  size_t next_ = 0;
};

// Programs build types by wrapping one in a loop, to any depth, so the stack is on the heap.
TypeLayout convert(MPI_Datatype type) {
  std::deque<Conversion> stack;
  stack.emplace_back(type);
  while (true) {
    if (const auto part = stack.back().missing_part()) {
      stack.emplace_back(*part);
      continue;
    }
    TypeLayout layout = stack.back().finish();
    stack.pop_back();
    if (stack.empty()) return layout;
  }
}

}  // namespace

TypeLayout layout_of(MPI_Datatype type) {
  std::optional<TypeLayout> layout = known_layout(type);
  return layout ? std::move(*layout) : convert(type);
}

}  // namespace clf
