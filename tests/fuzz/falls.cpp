// Decodes two sets of nested FALLS and a place, and does there what a daemon does with a
// projection. Sets may be vast, so results are compared with the definition in one window.
#include <algorithm>

#include "base/error.hpp"
#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/encoding.hpp"
#include "falls_core/intersect.hpp"
#include "falls_core/tiling.hpp"
#include "tests/falls_core/model.hpp"
#include "tests/fuzz/target.hpp"

namespace clf::fuzz {
namespace {

using test::Offsets;
using test::offsets_of;

constexpr int64_t window = 100;
constexpr int64_t budget = 2000;

Bytes encoded(const FallsSet& set) {
  ByteWriter writer;
  put_falls(writer, set);
  return writer.take();
}

// The offsets of the bytes with those indices, straight from the definition.
Offsets model(const FallsSet& set, Range indices) {
  Offsets offsets;
  for (int64_t index = indices.lower; index < indices.upper; ++index) {
    __int128_t offset = 0;
    int64_t rest = index;
    for (const FallsSet* level = &set; !level->empty();) {
      const Falls* falls = level->members().data();
      for (; rest >= falls->size(); ++falls) rest -= falls->size();
      offset += falls->left + __int128_t{rest / falls->length} * falls->stride;
      rest %= falls->length;
      level = &falls->inner;
    }
    offset += rest;
    expect(set.lower() <= offset && offset < set.upper(), "a set lies within its bounds");
    offsets.push_back(static_cast<int64_t>(offset));
  }
  return offsets;
}

Range window_from(const FallsSet& set, uint64_t place) {
  const auto first = static_cast<int64_t>(place % set.size());
  return {first, first + std::min(window, set.size() - first)};
}

void check_round_trip(const FallsSet& set) {
  const Bytes bytes = encoded(set);
  ByteReader reader(bytes);
  const FallsSet again = get_falls(reader);
  expect(reader.remaining() == 0 && encoded(again) == bytes, "a set survives its encoding");
  expect(set.weight() > budget || again == set, "a decoded set equals the encoded one");
}

void check_walk(const FallsSet& set, Range indices) {
  const Offsets offsets = model(set, indices);
  Offsets walked;
  for_each_piece(Cursor(set, indices.lower, indices.upper), [&](int64_t offset, int64_t length) {
    for (int64_t i = 0; i < length; ++i) walked.push_back(offset + i);
  });
  expect(walked == offsets, "a cursor visits the bytes in order");
  expect(set.offset_of(indices.lower) == offsets.front(), "offset_of finds a byte");
  expect(offsets_of(slice(set, indices.lower, indices.upper)) == offsets, "a slice has its bytes");
  if (set.order() != Order::ascending) return;

  expect(std::ranges::adjacent_find(offsets, std::greater_equal()) == offsets.end(),
         "an ascending set ascends");
  expect(set.index_of(offsets.back()) == indices.upper - 1, "index_of inverts offset_of");
  expect(offsets_of(cut(set, offsets.front(), offsets.back() + 1)) == offsets,
         "a cut has its bytes");
}

bool has(const FallsSet& set, int64_t offset) {
  return set.index_of(offset + 1) > set.index_of(offset);
}

void check_intersection(const FallsSet& a, const FallsSet& b, Range indices) {
  Offsets shared;
  Offsets projected;
  for (int64_t index = indices.lower; const int64_t offset : model(a, indices)) {
    if (has(b, offset)) {
      shared.push_back(offset);
      projected.push_back(index);
    }
    ++index;
  }
  const Range range = offsets_spanned(a, indices);
  if (const auto found = intersect(a, b, range, budget))
    expect(offsets_of(*found) == shared, "an intersection has the shared bytes");
  if (const auto found = project(a, b, range, budget))
    expect(offsets_of(*found) == projected, "a projection has their indices");
  if (const auto whole = intersect(a, b, {a.lower(), a.upper()}, budget)) {
    expect(offsets_of(cut(*whole, range.lower, range.upper)) == shared,
           "a whole intersection agrees with a part");
  }
}

void use(const FallsSet& a, const FallsSet& b, uint64_t place) {
  if (a.empty()) return;
  const Range indices = window_from(a, place);
  check_walk(a, indices);
  if (a.order() == Order::ascending && b.order() == Order::ascending)
    check_intersection(a, b, indices);
}

void run(ByteSpan input) {
  ByteReader reader(input);
  uint64_t place = 0;
  FallsSet a;
  FallsSet b;
  try {
    place = reader.get_unsigned();
    a = get_falls(reader);
    b = get_falls(reader);
  } catch (const Error&) {
    // What was decoded before the fault is still of use.
  }
  check_round_trip(a);
  try {
    use(a, b, place);
  } catch (const Error& error) {
    expect(error.code() == Code::overflow || error.code() == Code::limit,
           "only its size or depth makes a valid set fail");
  }
}

std::vector<Bytes> seeds() {
  std::vector<Bytes> all;
  test::SeededRandom random{std::mt19937_64(1)};
  for (int i = 0; i < 24; ++i) {
    const int depth = 1 + i % 3;
    FallsSet a = i % 4 == 0 ? random_any_order_set(random, depth).set
                            : random_ascending_set(random, depth).set;
    FallsSet b = random_ascending_set(random, depth).set;
    if (i % 4 == 1) {
      a = tile(a, 0, a.upper());
      b = tile(b, 0, b.upper());
    }
    ByteWriter writer;
    writer.put_unsigned(random.between(0, max_offset));
    put_falls(writer, a);
    put_falls(writer, b);
    all.push_back(writer.take());
  }
  // Each level has the one below twice, so a short description has very many members.
  FallsSet shared = FallsSet::segment(0, 1);
  ByteWriter writer;
  writer.put_unsigned(max_offset);
  for (int level = 0; level < 35; ++level) {
    const Falls half{0, shared.size(), 0, 1, shared};
    shared = FallsSet({half, {2 * shared.upper(), half.length, 0, 1, shared}});
  }
  put_falls(writer, shared);
  put_falls(writer, tile(FallsSet::segment(0, 3), 0, 7));
  all.push_back(writer.take());
  return all;
}

}  // namespace

const Target falls_target{"falls", run, seeds};

}  // namespace clf::fuzz
