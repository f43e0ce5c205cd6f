#include "falls_core/encoding.hpp"

#include <endian.h>

#include <array>
#include <cstring>
#include <unordered_map>

#include "base/error.hpp"

namespace clf {
namespace {

constexpr uint64_t repeats = 1;
constexpr uint64_t is_nested = 2;
constexpr size_t least_member_bytes = 3;

static_assert(sizeof(Falls) + sizeof(int64_t) <= decoded_member_size);

// The memory of a decoded set, with its node, the allocator's overhead and its place in the table.
size_t size_of_set(size_t members) {
  return 256 + members * decoded_member_size;
}

// The distinct sets of a tree, each after those nested in it.
struct SetTable {
  std::vector<const FallsSet*> sets;
  std::unordered_map<const void*, uint64_t> positions;

  void add(const FallsSet& set) {
    if (set.empty() || positions.contains(set.identity())) return;
    if (set.depth() > 1) {
      for (const Falls& falls : set.members()) add(falls.inner);
    }
    positions.emplace(set.identity(), sets.size());
    sets.push_back(&set);
  }
};

// Differences of lefts wrap around, which loses nothing.
int64_t wrapping_add(int64_t a, uint64_t b) {
  return static_cast<int64_t>(static_cast<uint64_t>(a) + b);
}

[[noreturn]] void throw_malformed() {
  throw Error(Code::malformed, "malformed FALLS description");
}

template <size_t width>
void store(std::byte* to, uint32_t number) {
  number = htole32(number);
  std::memcpy(to, &number, width);
}

template <size_t width>
uint32_t load(const std::byte* from) {
  uint32_t number = 0;
  std::memcpy(&number, from, width);
  return le32toh(number);
}

uint32_t gap_before(SegmentList list, size_t i) {
  return static_cast<uint32_t>(list.left(i) - (i == 0 ? 0 : list.upper(i - 1)));
}

template <size_t width>
void put_segments(ByteWriter& writer, SegmentList list) {
  std::array<std::byte, 2 * width * max_listed_segments> bytes;
  for (size_t i = 0; i < list.count(); ++i) {
    store<width>(&bytes[2 * width * i], gap_before(list, i));
    store<width>(&bytes[2 * width * i + width], static_cast<uint32_t>(list.length(i)));
  }
  writer.put_unsigned(width);
  writer.put_bytes(std::span(bytes).first(2 * width * list.count()));
}

void put_list(ByteWriter& writer, SegmentList list) {
  int64_t bits = 0;
  for (size_t i = 0; i < list.count(); ++i) bits |= gap_before(list, i) | list.length(i);
  writer.put_unsigned(0);
  if (bits <= UINT8_MAX) return put_segments<1>(writer, list);
  if (bits <= UINT16_MAX) return put_segments<2>(writer, list);
  put_segments<4>(writer, list);
}

template <size_t width>
FallsSet get_segments(ByteReader& reader) {
  const ByteSpan bytes = reader.get_bytes();
  const size_t count = bytes.size() / (2 * width);
  if (bytes.size() % (2 * width) != 0 || count == 0 || count > max_listed_segments)
    throw_malformed();
  reader.charge(size_of_set(count));
  std::vector<ListedSegment> entries(count + 1);
  int64_t offset = 0;
  uint32_t index = 0;
  for (size_t i = 0; i < count; ++i) {
    offset += load<width>(&bytes[2 * width * i]);
    entries[i] = {static_cast<uint32_t>(offset), index};
    const uint32_t length = load<width>(&bytes[2 * width * i + width]);
    offset += length;
    index += length;
  }
  if (offset > max_listed_offset) throw_malformed();
  entries.back().index = index;
  return FallsSet::listing(std::move(entries));
}

FallsSet get_list(ByteReader& reader) {
  const uint64_t width = reader.get_unsigned();
  if (width == 1) return get_segments<1>(reader);
  if (width == 2) return get_segments<2>(reader);
  if (width == 4) return get_segments<4>(reader);
  throw_malformed();
}

FallsSet get_set(ByteReader& reader, const std::vector<FallsSet>& earlier) {
  const size_t count = reader.get_count();
  if (count == 0) return get_list(reader);
  if (count > reader.remaining() / least_member_bytes) throw_malformed();
  reader.charge(size_of_set(count));
  std::vector<Falls> members;
  members.reserve(count);
  int64_t left = 0;
  for (size_t i = 0; i < count; ++i) {
    Falls& falls = members.emplace_back();
    const uint64_t flags = reader.get_unsigned();
    if (flags > (repeats | is_nested)) throw_malformed();
    falls.left = left = wrapping_add(left, reader.get_signed());
    const uint64_t block = reader.get_unsigned();
    if ((flags & is_nested) != 0) {
      if (block >= earlier.size()) throw_malformed();
      falls.inner = earlier[block];
    }
    falls.length = falls.nested() ? falls.inner.size() : static_cast<int64_t>(block);
    if ((flags & repeats) != 0) {
      falls.count = static_cast<int64_t>(reader.get_unsigned());
      falls.stride = reader.get_signed();
    }
  }
  return FallsSet(std::move(members));
}

}  // namespace

void put_falls(ByteWriter& writer, const FallsSet& set) {
  SetTable table;
  table.add(set);
  writer.put_unsigned(table.sets.size());
  for (const FallsSet* each : table.sets) {
    if (!each->list().empty()) {
      put_list(writer, each->list());
      continue;
    }
    writer.put_unsigned(each->member_count());
    int64_t left = 0;
    for (const Falls& falls : each->members()) {
      writer.put_unsigned((falls.count > 1 ? repeats : 0) | (falls.nested() ? is_nested : 0));
      writer.put_signed(wrapping_add(falls.left, 0 - static_cast<uint64_t>(left)));
      writer.put_unsigned(falls.nested() ? table.positions.at(falls.inner.identity())
                                         : falls.length);
      if (falls.count > 1) {
        writer.put_unsigned(falls.count);
        writer.put_signed(falls.stride);
      }
      left = falls.left;
    }
  }
}

int64_t decoded_size(const FallsSet& set) {
  SetTable table;
  table.add(set);
  size_t size = 0;
  for (const FallsSet* each : table.sets) size += size_of_set(each->member_count());
  return static_cast<int64_t>(size);
}

FallsSet get_falls(ByteReader& reader) {
  std::vector<FallsSet> sets;
  for (size_t count = reader.get_count(); count > 0; --count) sets.push_back(get_set(reader, sets));
  return sets.empty() ? FallsSet() : sets.back();
}

}  // namespace clf
