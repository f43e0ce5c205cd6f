#include "mpi_io/datatype/external32.hpp"

#include <algorithm>
#include <array>
#include <initializer_list>
#include <string>

#include "base/checked.hpp"
#include "mpi_io/datatype/constructors.hpp"
#include "mpi_io/datatype/description.hpp"

namespace clf {
namespace {

using Parts = Descriptions<ExternalType>::Parts;

bool is_one_of(MPI_Datatype type, std::initializer_list<MPI_Datatype> types) {
  return std::ranges::find(types, type) != types.end();
}

// For the predefined types that not every mpi.h defines.
std::string name_of(MPI_Datatype type) {
  std::array<char, MPI_MAX_OBJECT_NAME + 1> name{};
  int length = 0;
  check_type_call(PMPI_Type_get_name(type, name.data(), &length), "MPI_Type_get_name");
  return name.data();
}

// The scalar of `size` bytes that `type` is, or starts with.
Scalar scalar_of(MPI_Datatype type, int64_t size) {
  using Kind = Scalar::Kind;
  if (is_one_of(type, {MPI_LONG, MPI_LONG_INT}) && size == 8) return {Kind::narrowed_signed, 8, 4};
  if (type == MPI_UNSIGNED_LONG && size == 8) return {Kind::narrowed_unsigned, 8, 4};
  if (type == MPI_WCHAR && size == 4) return {Kind::narrowed_unsigned, 4, 2};
  if (is_one_of(type, {MPI_LONG_DOUBLE, MPI_LONG_DOUBLE_INT, MPI_C_LONG_DOUBLE_COMPLEX,
                       MPI_CXX_LONG_DOUBLE_COMPLEX})) {
    return {Kind::long_double, size, 16};
  }
  const bool boolean = is_one_of(type, {MPI_C_BOOL, MPI_CXX_BOOL, MPI_LOGICAL});
  return {boolean ? Kind::boolean : Kind::plain, size, size};
}

bool is_two_alike(MPI_Datatype type) {
  const int combiner = Envelope(type).combiner;
  if (combiner != MPI_COMBINER_NAMED) return combiner == MPI_COMBINER_F90_COMPLEX;
  return name_of(type).starts_with("MPI_COMPLEX") ||
         is_one_of(type, {MPI_C_FLOAT_COMPLEX, MPI_C_DOUBLE_COMPLEX, MPI_C_LONG_DOUBLE_COMPLEX,
                          MPI_CXX_FLOAT_COMPLEX, MPI_CXX_DOUBLE_COMPLEX,
                          MPI_CXX_LONG_DOUBLE_COMPLEX, MPI_COMPLEX, MPI_DOUBLE_COMPLEX, MPI_2INT,
                          MPI_2INTEGER, MPI_2REAL, MPI_2DOUBLE_PRECISION});
}

ExternalType of_predefined(MPI_Datatype type) {
  const int64_t size = size_of(type);
  const auto signature = std::make_shared<Signature>();
  if (is_one_of(type, {MPI_FLOAT_INT, MPI_DOUBLE_INT, MPI_LONG_INT, MPI_SHORT_INT,
                       MPI_LONG_DOUBLE_INT})) {
    constexpr int64_t int_size = sizeof(int);
    signature->add({1, scalar_of(type, size - int_size)});
    signature->add({1, scalar_of(MPI_INT, int_size)});
  } else if (size != 0) {
    const int64_t count = is_two_alike(type) ? 2 : 1;
    signature->add({count, scalar_of(type, size / count)});
  }
  const int64_t external_size = signature->external_size;
  ExternalType result{{FallsSet::segment(0, external_size), external_size}, signature};
  if (size == 0 && name_of(type) == "MPI_LB") result.lower_mark = 0;
  if (size == 0 && name_of(type) == "MPI_UB") result.upper_mark = 0;
  return result;
}

std::shared_ptr<const Signature> signature_of(MPI_Datatype type, Contents& contents,
                                              const Parts& parts) {
  const auto signature = std::make_shared<Signature>();
  const std::span<const MPI_Datatype> types = contents.types();
  if (contents.combiner() == MPI_COMBINER_STRUCT) {
    const Numbers lengths = contents.take_counts(contents.take_count());
    for (int64_t i = 0; i < std::ssize(types); ++i) {
      signature->add(parts.at(types[i]).signature, lengths[i]);
    }
  } else if (const auto& element = parts.at(types.front()).signature; element->native_size != 0) {
    signature->add(element, size_of(type) / element->native_size);
  }
  return signature;
}

// Where the constructor puts bytes_of(part) for each of its parts.
template <typename BytesOf>
FallsSet construct(Contents& contents, const Parts& parts, BytesOf bytes_of) {
  TypeLayouts layouts;
  for (const auto& [type, part] : parts) layouts[type] = {bytes_of(part), part.layout.extent};
  contents.rewind();
  return constructed_bytes(contents, layouts);
}

// A mark goes where a byte in its place would.
FallsSet inherited_marks(Contents& contents, const Parts& parts,
                         std::optional<int64_t> ExternalType::*which) {
  if (std::ranges::none_of(parts, [&](const auto& part) { return bool(part.second.*which); })) {
    return {};
  }
  return construct(contents, parts, [&](const ExternalType& part) {
    const std::optional<int64_t>& mark = part.*which;
    return mark ? FallsSet::segment(*mark, 1) : FallsSet();
  });
}

int64_t array_extent(Contents& contents, int64_t element_extent) {
  if (contents.combiner() == MPI_COMBINER_DARRAY) contents.take_integers(2);
  const int64_t dimensions = contents.take_integer();
  const Numbers sizes = contents.take_counts(dimensions);
  int64_t extent = element_extent;
  for (int64_t i = 0; i < dimensions; ++i) extent = checked_mul(extent, sizes[i]);
  return extent;
}

void set_marks(ExternalType& result, Contents& contents, const Parts& parts) {
  contents.rewind();
  if (contents.combiner() == MPI_COMBINER_RESIZED) {
    const int64_t lower = contents.take_address();
    result.lower_mark = lower;
    result.upper_mark = checked_add(lower, contents.take_address());
  } else if (contents.combiner() == MPI_COMBINER_SUBARRAY ||
             contents.combiner() == MPI_COMBINER_DARRAY) {
    result.lower_mark = 0;
    result.upper_mark = array_extent(contents, parts.at(contents.types().front()).layout.extent);
  } else {
    const FallsSet lower = inherited_marks(contents, parts, &ExternalType::lower_mark);
    const FallsSet upper = inherited_marks(contents, parts, &ExternalType::upper_mark);
    if (!lower.empty()) result.lower_mark = lower.lower();
    if (!upper.empty()) result.upper_mark = upper.upper() - 1;
  }
}

ExternalType of_derived(MPI_Datatype type, Contents& contents, const Parts& parts) {
  ExternalType result{.signature = signature_of(type, contents, parts)};
  const FallsSet bytes =
      construct(contents, parts, [](const ExternalType& part) { return part.layout.bytes; });
  set_marks(result, contents, parts);
  result.layout = {bytes, checked_sub(result.upper_mark.value_or(bytes.upper()),
                                      result.lower_mark.value_or(bytes.lower()))};
  return result;
}

}  // namespace

ExternalType external_type_of(MPI_Datatype type) {
  static auto& types = *new Descriptions<ExternalType>(of_predefined, of_derived);
  return types.of(type);
}

}  // namespace clf
