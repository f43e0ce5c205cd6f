#include "tests/mpi_io/datatype/type.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <span>

#include "tests/harness/mpi4.hpp"

namespace clf::test {
namespace {

// Keeps the text of a type with long lists or much sharing readable.
constexpr size_t longest_text = 1500;
constexpr size_t longest_list = 24;

template <typename Item>
std::string list(const std::vector<Item>& items) {
  const auto shown = std::span(items).first(std::min(items.size(), longest_list));
  return fmt::format("{{{}{}}}", fmt::join(shown, ","), shown.size() < items.size() ? ",..." : "");
}

// An argument that turns into whatever the constructor takes. It must outlive the call.
struct Scalar {
  int64_t value;
  template <typename Number>
  operator Number() const {
    return static_cast<Number>(value);
  }
};

class Array {
 public:
  // One more entry gives an empty array an address, which MPICH asks for.
  explicit Array(const Counts& values) : wide_(values) {
    wide_.push_back(0);
    narrow_.assign(wide_.begin(), wide_.end());
    widest_.assign(wide_.begin(), wide_.end());
  }
  operator const int*() const { return narrow_.data(); }
  operator const long*() const { return wide_.data(); }
  // MPI_Count is one or the other, by MPICH's version.
  operator const long long*() const { return widest_.data(); }

 private:
  Counts wide_;
  std::vector<int> narrow_;
  std::vector<long long> widest_;
};

template <typename Classic, typename Large, typename... Arguments>
Type make(Classic classic, Large large, Form form, const char* name, const std::string& text,
          const Arguments&... arguments) {
  MPI_Datatype handle = MPI_DATATYPE_NULL;
  if (form == Form::large) {
    large(arguments..., &handle);
  } else {
    classic(arguments..., &handle);
  }
  return Type::adopt(handle, fmt::format("{}{}({})", name, form == Form::large ? "_c" : "", text));
}

template <typename... Items>
std::string commas(const Items&... items) {
  return fmt::format("{}", fmt::join(std::tie(items...), ", "));
}

const char* order_name(int order) {
  return order == MPI_ORDER_C ? "C" : "Fortran";
}

}  // namespace

Type::Type(std::shared_ptr<const MPI_Datatype> handle, std::string text)
    : handle_(std::move(handle)), text_(std::move(text)) {
  if (text_.size() > longest_text) text_.replace(longest_text, std::string::npos, "...");
  MPI_Type_size_x(*handle_, &size_);
  MPI_Type_get_extent_x(*handle_, &lower_, &extent_);
  MPI_Type_get_true_extent_x(*handle_, &true_lower_, &true_extent_);
}

Type Type::predefined(MPI_Datatype handle) {
  char name[MPI_MAX_OBJECT_NAME] = "";
  int length = 0;
  MPI_Type_get_name(handle, name, &length);
  return {std::make_shared<MPI_Datatype>(handle), length > 0 ? name : "f90"};
}

Type Type::adopt(MPI_Datatype handle, std::string text) {
  MPI_Type_commit(&handle);
  const auto release = [](MPI_Datatype* owned) {
    MPI_Type_free(owned);
    delete owned;
  };
  return {{new MPI_Datatype(handle), release}, std::move(text)};
}

int64_t Type::data_lower(int64_t count) const {
  if (size_ == 0 || count == 0) return 0;
  return true_lower_ + std::min<int64_t>(extent_, 0) * (count - 1);
}

int64_t Type::data_upper(int64_t count) const {
  if (size_ == 0 || count == 0) return 0;
  return true_lower_ + true_extent_ + std::max<int64_t>(extent_, 0) * (count - 1);
}

Type dup(const Type& old) {
  return make(MPI_Type_dup, MPI_Type_dup, Form::classic, "dup", old.text(), old.handle());
}

Type resized(int64_t lower, int64_t extent, const Type& old, Form form) {
  return make(MPI_Type_create_resized, MPI_Type_create_resized_c, form, "resized",
              commas(lower, extent, old.text()), old.handle(), lower, extent);
}

Type contiguous(int64_t count, const Type& old, Form form) {
  return make(MPI_Type_contiguous, MPI_Type_contiguous_c, form, "contiguous",
              commas(count, old.text()), Scalar{count}, old.handle());
}

Type vector(int64_t count, int64_t length, int64_t stride, const Type& old, Form form) {
  return make(MPI_Type_vector, MPI_Type_vector_c, form, "vector",
              commas(count, length, stride, old.text()), Scalar{count}, Scalar{length},
              Scalar{stride}, old.handle());
}

Type hvector(int64_t count, int64_t length, int64_t stride, const Type& old, Form form) {
  return make(MPI_Type_create_hvector, MPI_Type_create_hvector_c, form, "hvector",
              commas(count, length, stride, old.text()), Scalar{count}, Scalar{length}, stride,
              old.handle());
}

Type indexed(const Counts& lengths, const Counts& places, const Type& old, Form form) {
  return make(MPI_Type_indexed, MPI_Type_indexed_c, form, "indexed",
              commas(list(lengths), list(places), old.text()), Scalar{std::ssize(places)},
              Array(lengths), Array(places), old.handle());
}

Type hindexed(const Counts& lengths, const Counts& places, const Type& old, Form form) {
  return make(MPI_Type_create_hindexed, MPI_Type_create_hindexed_c, form, "hindexed",
              commas(list(lengths), list(places), old.text()), Scalar{std::ssize(places)},
              Array(lengths), Array(places), old.handle());
}

Type indexed_block(int64_t length, const Counts& places, const Type& old, Form form) {
  return make(MPI_Type_create_indexed_block, MPI_Type_create_indexed_block_c, form, "indexed_block",
              commas(length, list(places), old.text()), Scalar{std::ssize(places)}, Scalar{length},
              Array(places), old.handle());
}

Type hindexed_block(int64_t length, const Counts& places, const Type& old, Form form) {
  return make(MPI_Type_create_hindexed_block, MPI_Type_create_hindexed_block_c, form,
              "hindexed_block", commas(length, list(places), old.text()),
              Scalar{std::ssize(places)}, Scalar{length}, Array(places), old.handle());
}

Type structure(const Counts& lengths, const Counts& places, const std::vector<Type>& members,
               Form form) {
  std::vector<MPI_Datatype> handles;
  std::vector<std::string_view> texts;
  for (const Type& member : members) {
    handles.push_back(member.handle());
    texts.emplace_back(member.text());
  }
  handles.push_back(MPI_DATATYPE_NULL);
  return make(MPI_Type_create_struct, MPI_Type_create_struct_c, form, "structure",
              commas(list(lengths), list(places), list(texts)), Scalar{std::ssize(places)},
              Array(lengths), Array(places), handles.data());
}

Type subarray(const Counts& sizes, const Counts& lengths, const Counts& starts, int order,
              const Type& old, Form form) {
  return make(MPI_Type_create_subarray, MPI_Type_create_subarray_c, form, "subarray",
              commas(list(sizes), list(lengths), list(starts), order_name(order), old.text()),
              Scalar{std::ssize(sizes)}, Array(sizes), Array(lengths), Array(starts), order,
              old.handle());
}

Type darray(int rank, const Counts& sizes, const std::vector<Distribution>& distributions,
            int order, const Type& old, Form form) {
  Counts kinds;
  Counts arguments;
  Counts grid;
  std::vector<std::string> texts;
  int processes = 1;
  for (const auto& [kind, argument, across] : distributions) {
    kinds.push_back(kind);
    arguments.push_back(argument);
    grid.push_back(across);
    processes *= across;
    const char* name = kind == MPI_DISTRIBUTE_BLOCK    ? "block"
                       : kind == MPI_DISTRIBUTE_CYCLIC ? "cyclic"
                                                       : "none";
    const bool given = argument != MPI_DISTRIBUTE_DFLT_DARG;
    texts.push_back(fmt::format("{}({})/{}", name, given ? std::to_string(argument) : "", across));
  }
  return make(MPI_Type_create_darray, MPI_Type_create_darray_c, form, "darray",
              commas(rank, list(sizes), list(texts), order_name(order), old.text()), processes,
              rank, Scalar{std::ssize(sizes)}, Array(sizes), Array(kinds), Array(arguments),
              Array(grid), order, old.handle());
}

const std::vector<Type>& predefined_types() {
  static const std::vector<Type> types = [] {
    // clang-format off
    std::vector<MPI_Datatype> handles = {
        MPI_BYTE, MPI_PACKED, MPI_CHAR, MPI_SIGNED_CHAR, MPI_UNSIGNED_CHAR, MPI_WCHAR, MPI_SHORT,
        MPI_UNSIGNED_SHORT, MPI_INT, MPI_UNSIGNED, MPI_LONG, MPI_UNSIGNED_LONG, MPI_LONG_LONG,
        MPI_UNSIGNED_LONG_LONG, MPI_FLOAT, MPI_DOUBLE, MPI_LONG_DOUBLE, MPI_INT8_T, MPI_INT16_T,
        MPI_INT32_T, MPI_INT64_T, MPI_UINT8_T, MPI_UINT16_T, MPI_UINT32_T, MPI_UINT64_T, MPI_C_BOOL,
        MPI_C_FLOAT_COMPLEX, MPI_C_DOUBLE_COMPLEX, MPI_C_LONG_DOUBLE_COMPLEX, MPI_AINT, MPI_OFFSET,
        MPI_COUNT, MPI_CXX_BOOL, MPI_CXX_FLOAT_COMPLEX, MPI_CXX_DOUBLE_COMPLEX,
        MPI_CXX_LONG_DOUBLE_COMPLEX, MPI_CHARACTER, MPI_LOGICAL, MPI_INTEGER, MPI_REAL,
        MPI_DOUBLE_PRECISION, MPI_COMPLEX, MPI_DOUBLE_COMPLEX, MPI_INTEGER1, MPI_INTEGER2,
        MPI_INTEGER4, MPI_INTEGER8, MPI_REAL4, MPI_REAL8, MPI_REAL16, MPI_COMPLEX8,
        MPI_COMPLEX16, MPI_COMPLEX32, MPI_2INT, MPI_2INTEGER, MPI_2REAL, MPI_2DOUBLE_PRECISION,
        MPI_SHORT_INT, MPI_LONG_INT, MPI_FLOAT_INT, MPI_DOUBLE_INT, MPI_LONG_DOUBLE_INT};
    // clang-format on
#ifdef MPI_INTEGER16
    handles.push_back(MPI_INTEGER16);
#endif
    MPI_Type_create_f90_integer(4, &handles.emplace_back());
    MPI_Type_create_f90_real(12, 100, &handles.emplace_back());
    MPI_Type_create_f90_complex(5, 20, &handles.emplace_back());
    // The optional ones that this MPI lacks.
    std::erase(handles, MPI_DATATYPE_NULL);
    std::vector<Type> made;
    std::ranges::transform(handles, std::back_inserter(made), Type::predefined);
    return made;
  }();
  return types;
}

// Each pass fills memory with one byte of every address, and packs it.
std::vector<int64_t> packed_offsets(const Type& type, int64_t count) {
  const int64_t lower = type.data_lower(count);
  std::vector<uint8_t> memory(type.data_upper(count) - lower);
  std::vector<uint8_t> packed(type.size() * count);
  std::vector<int64_t> offsets(packed.size(), lower);
  for (int shift = 0; !packed.empty() && (memory.size() - 1) >> shift != 0; shift += 8) {
    for (size_t i = 0; i < memory.size(); ++i) memory[i] = static_cast<uint8_t>(i >> shift);
    int position = 0;
    MPI_Pack(memory.data() - lower, static_cast<int>(count), type.handle(), packed.data(),
             static_cast<int>(packed.size()), &position, MPI_COMM_SELF);
    for (size_t i = 0; i < packed.size(); ++i) offsets[i] += int64_t{packed[i]} << shift;
  }
  return offsets;
}

}  // namespace clf::test
