// Encodes records as bytes: a record is its fields in order, a list its length and its items, an
// optional field a flag and perhaps its value. A record's declaration is its wire format, so
// adding or moving a member changes that. tests/storage_service/protocol/wire_format_test.cpp
// pins the bytes.
#pragma once

#include <concepts>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "base/bytes.hpp"
#include "base/error.hpp"
#include "falls_core/encoding.hpp"

namespace clf {

// The memory that the contents of one message may take.
inline constexpr int64_t max_decoded_size = int64_t{256} << 20;

template <typename T>
concept WireRecord = std::is_aggregate_v<T> && !std::is_empty_v<T>;
// `Type`, constant or not, so that one overload of fields() serves writing and reading.
template <typename T, typename Type>
concept Is = WireRecord<T> && std::same_as<std::remove_const_t<T>, Type>;

// Ties the fields of a record in the order of their declaration. A record overloads this, right
// after its struct, if it has some that are not sent, or more than 7 initialisers: one for each
// field, and one for the empty base class of a request. A wrong count does not compile.
template <WireRecord T>
auto fields(T& record) {
  // clang-format off
  constexpr int count = 1 + (requires { T{{}, {}}; })
                          + (requires { T{{}, {}, {}}; })
                          + (requires { T{{}, {}, {}, {}}; })
                          + (requires { T{{}, {}, {}, {}, {}}; })
                          + (requires { T{{}, {}, {}, {}, {}, {}}; })
                          + (requires { T{{}, {}, {}, {}, {}, {}, {}}; })
                          - (requires { typename T::Reply; });
  // clang-format on
  if constexpr (count == 1) {
    auto& [a] = record;
    return std::tie(a);
  } else if constexpr (count == 2) {
    auto& [a, b] = record;
    return std::tie(a, b);
  } else if constexpr (count == 3) {
    auto& [a, b, c] = record;
    return std::tie(a, b, c);
  } else if constexpr (count == 4) {
    auto& [a, b, c, d] = record;
    return std::tie(a, b, c, d);
  } else if constexpr (count == 5) {
    auto& [a, b, c, d, e] = record;
    return std::tie(a, b, c, d, e);
  } else if constexpr (count == 6) {
    auto& [a, b, c, d, e, f] = record;
    return std::tie(a, b, c, d, e, f);
  } else {
    auto& [a, b, c, d, e, f, g] = record;
    return std::tie(a, b, c, d, e, f, g);
  }
}

template <typename T, template <typename...> typename Template>
inline constexpr bool is_instance = false;
template <template <typename...> typename Template, typename... Arguments>
inline constexpr bool is_instance<Template<Arguments...>, Template> = true;

template <typename T>
void put(ByteWriter& writer, const T& value) {
  if constexpr (std::signed_integral<T>) {
    writer.put_signed(value);
  } else if constexpr (std::unsigned_integral<T>) {
    writer.put_unsigned(value);
  } else if constexpr (std::is_enum_v<T>) {
    put(writer, static_cast<std::underlying_type_t<T>>(value));
  } else if constexpr (std::same_as<T, std::string>) {
    writer.put_string(value);
  } else if constexpr (std::same_as<T, FallsSet>) {
    put_falls(writer, value);
  } else if constexpr (is_instance<T, std::vector>) {
    writer.put_unsigned(value.size());
    for (const auto& item : value) put(writer, item);
  } else if constexpr (is_instance<T, std::optional>) {
    put(writer, value.has_value());
    if (value) put(writer, *value);
  } else if constexpr (!std::is_empty_v<T>) {
    std::apply([&](const auto&... each) { (put(writer, each), ...); }, fields(value));
  }
}

template <typename... Values>
Bytes encode_all(const Values&... values) {
  ByteWriter writer;
  (put(writer, values), ...);
  return writer.take();
}

template <typename T, typename Wide>
T narrow_field(Wide value) {
  if (static_cast<Wide>(static_cast<T>(value)) != value) {
    throw Error(Code::malformed, "malformed message: a number is out of range");
  }
  return static_cast<T>(value);
}

template <typename T>
T get(ByteReader& reader) {
  T value{};
  if constexpr (std::signed_integral<T>) {
    value = narrow_field<T>(reader.get_signed());
  } else if constexpr (std::unsigned_integral<T>) {
    value = narrow_field<T>(reader.get_unsigned());
  } else if constexpr (std::is_enum_v<T>) {
    value = static_cast<T>(get<std::underlying_type_t<T>>(reader));
  } else if constexpr (std::same_as<T, std::string>) {
    value = reader.get_string();
  } else if constexpr (std::same_as<T, FallsSet>) {
    value = get_falls(reader);
  } else if constexpr (is_instance<T, std::vector>) {
    const size_t count = reader.get_count();
    reader.charge(count * sizeof(typename T::value_type));
    value.reserve(count);
    while (value.size() < count) value.push_back(get<typename T::value_type>(reader));
  } else if constexpr (is_instance<T, std::optional>) {
    if (get<bool>(reader)) value = get<typename T::value_type>(reader);
  } else if constexpr (!std::is_empty_v<T>) {
    std::apply([&]<typename... Field>(Field&... each) { ((each = get<Field>(reader)), ...); },
               fields(value));
  }
  return value;
}

// A record that must be all that is left.
template <typename T>
T get_rest(ByteReader& reader) {
  T value = get<T>(reader);
  reader.expect_end();
  return value;
}

}  // namespace clf
