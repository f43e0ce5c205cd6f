#include "mpi_io/datatype/signature.hpp"

#include <endian.h>
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <boost/endian/conversion.hpp>
#include <cfloat>
#include <cstring>

#include "base/checked.hpp"

namespace clf {
namespace {

// A batch stays in the processor's cache between gathering and converting.
constexpr int64_t batch_size = int64_t{32} << 10;
constexpr size_t batch_runs = 1024;

#if LDBL_MANT_DIG == 113
using Binary128 = long double;
#else
using Binary128 = __float128;
#endif

template <typename Value>
Value load(const std::byte* from) {
  Value value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <typename Value>
void store(std::byte* to, Value value) {
  std::memcpy(to, &value, sizeof value);
}

template <typename From, typename Convert>
void convert_each(const std::byte* from, std::byte* to, int64_t count, Convert convert) {
  for (int64_t i = 0; i < count; ++i) {
    const auto value = convert(load<From>(from + i * sizeof(From)));
    store(to + i * sizeof value, value);
  }
}

// Between the host's order and big-endian, which is the same step either way.
void reorder(const std::byte* from, std::byte* to, int64_t size, int64_t count) {
  if (size == 1 || std::endian::native == std::endian::big) {
    std::memcpy(to, from, size * count);
  } else if (size == 2) {
    convert_each<uint16_t>(from, to, count, [](uint16_t value) { return htobe16(value); });
  } else if (size == 4) {
    convert_each<uint32_t>(from, to, count, [](uint32_t value) { return htobe32(value); });
  } else if (size == 8) {
    convert_each<uint64_t>(from, to, count, [](uint64_t value) { return htobe64(value); });
  } else {
    for (int64_t i = 0; i < size * count; i += size) {
      std::reverse_copy(from + i, from + i + size, to + i);
    }
  }
}

template <typename Wide, typename Narrow>
void narrow(const std::byte* from, std::byte* to, int64_t count) {
  convert_each<Wide>(from, to, count, [](Wide value) {
    const auto narrowed = static_cast<Narrow>(value);
    if (narrowed != value) {
      throw Error(
          Code::overflow,
          fmt::format("the value {} does not fit the {} bytes that its type has in external32",
                      value, sizeof(Narrow)));
    }
    return boost::endian::native_to_big(narrowed);
  });
}

template <typename Wide, typename Narrow>
void widen(const std::byte* from, std::byte* to, int64_t count) {
  convert_each<Narrow>(from, to, count,
                       [](Narrow value) -> Wide { return boost::endian::big_to_native(value); });
}

void encode_scalars(const Scalar& scalar, const std::byte* from, std::byte* to, int64_t count) {
  switch (scalar.kind) {
    case Scalar::Kind::plain:
    case Scalar::Kind::boolean:
      return reorder(from, to, scalar.native_size, count);
    case Scalar::Kind::narrowed_signed:
      return narrow<int64_t, int32_t>(from, to, count);
    case Scalar::Kind::narrowed_unsigned:
      return scalar.native_size == 8 ? narrow<uint64_t, uint32_t>(from, to, count)
                                     : narrow<uint32_t, uint16_t>(from, to, count);
    case Scalar::Kind::long_double:
      for (int64_t i = 0; i < count; ++i) {
        const Binary128 value = load<long double>(from + i * sizeof(long double));
        reorder(reinterpret_cast<const std::byte*>(&value), to + i * sizeof value, sizeof value, 1);
      }
  }
}

void decode_scalars(const Scalar& scalar, const std::byte* from, std::byte* to, int64_t count) {
  switch (scalar.kind) {
    case Scalar::Kind::plain:
      return reorder(from, to, scalar.native_size, count);
    case Scalar::Kind::boolean:
      // In the file any value but 0 is true, while compilers count on 1.
      return scalar.native_size == 1
                 ? convert_each<uint8_t>(from, to, count, [](uint8_t value) { return value != 0; })
                 : convert_each<uint32_t>(from, to, count,
                                          [](uint32_t value) -> uint32_t { return value != 0; });
    case Scalar::Kind::narrowed_signed:
      return widen<int64_t, int32_t>(from, to, count);
    case Scalar::Kind::narrowed_unsigned:
      return scalar.native_size == 8 ? widen<uint64_t, uint32_t>(from, to, count)
                                     : widen<uint32_t, uint16_t>(from, to, count);
    case Scalar::Kind::long_double:
      for (int64_t i = 0; i < count; ++i) {
        Binary128 value = 0;
        reorder(from + i * sizeof value, reinterpret_cast<std::byte*>(&value), sizeof value, 1);
        store(to + i * sizeof(long double), static_cast<long double>(value));
      }
  }
}

}  // namespace

void Signature::add(const Run& run) {
  if (run.count == 0) return;
  const int64_t native = run.group ? run.group->native_size : run.scalar.native_size;
  const int64_t external = run.group ? run.group->external_size : run.scalar.external_size;
  native_size = checked_add(native_size, checked_mul(native, run.count));
  external_size = checked_add(external_size, checked_mul(external, run.count));
  if (!runs.empty() && runs.back().scalar == run.scalar && runs.back().group == run.group) {
    runs.back().count += run.count;
  } else {
    runs.push_back(run);
  }
}

void Signature::add(const std::shared_ptr<const Signature>& part, int64_t count) {
  if (part->runs.size() > 1) return add({count, {}, part});
  for (const Run& run : part->runs) add({checked_mul(run.count, count), run.scalar, run.group});
}

Converter::Converter(Memory memory, Signature signature)
    : memory_(std::move(memory)),
      signature_(std::make_unique<Signature>(std::move(signature))),
      places_{{signature_.get()}} {}

bool Converter::next_batch(int64_t room) {
  room = std::min(room, batch_size);
  batch_.clear();
  int64_t native_size = 0;
  while (!places_.empty() && batch_.size() < batch_runs) {
    Place& place = places_.back();
    if (place.run == place.signature->runs.size()) {
      places_.pop_back();
    } else if (const Signature::Run& run = place.signature->runs[place.run];
               place.done == run.count) {
      place = {place.signature, place.run + 1};
    } else if (run.group) {
      ++place.done;
      places_.push_back({run.group.get()});
    } else {
      const int64_t count = std::min(run.count - place.done, room / run.scalar.external_size);
      if (count == 0) break;
      batch_.push_back({run.scalar, count});
      place.done += count;
      room -= count * run.scalar.external_size;
      native_size += count * run.scalar.native_size;
    }
  }
  packed_.resize(native_size);
  return !batch_.empty();
}

int64_t Converter::encode(std::span<std::byte> external) {
  int64_t used = 0;
  while (next_batch(std::ssize(external) - used)) {
    gather(memory_, native_done_, packed_);
    const std::byte* from = packed_.data();
    for (const auto& [scalar, count] : batch_) {
      encode_scalars(scalar, from, &external[used], count);
      from += count * scalar.native_size;
      used += count * scalar.external_size;
    }
    native_done_ += std::ssize(packed_);
  }
  return used;
}

int64_t Converter::decode(std::span<const std::byte> external) {
  int64_t used = 0;
  while (next_batch(std::ssize(external) - used)) {
    std::byte* to = packed_.data();
    for (const auto& [scalar, count] : batch_) {
      decode_scalars(scalar, &external[used], to, count);
      to += count * scalar.native_size;
      used += count * scalar.external_size;
    }
    scatter(memory_, native_done_, packed_);
    native_done_ += std::ssize(packed_);
  }
  return used;
}

}  // namespace clf
