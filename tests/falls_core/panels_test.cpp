#include "falls_core/panels.hpp"

#include <gtest/gtest.h>

#include <algorithm>

#include "falls_core/cut.hpp"
#include "tests/falls_core/model.hpp"

namespace clf::test {
namespace {

constexpr int64_t max_size = int64_t{256} << 10;

// Records in runs of `run`, with room for one more after each run.
FallsSet by_field(int64_t value, int64_t fields, int64_t run, int64_t runs) {
  const int64_t record = value * (fields + 1);
  return FallsSet::segment(0, value)
      .repeated(0, record, run)
      .repeated(-7, record * (run + 1), runs)
      .repeated(3, value, fields);
}

// Where each byte of the memory is put by a read from a file that has only the first `present`.
Offsets read_all(Panels panels, int64_t present) {
  Offsets places(present, INT64_MIN);
  int64_t total = 0;
  while (!panels.finished()) {
    const Offsets indices = offsets_of(panels.indices());
    const Offsets offsets = offsets_of(panels.layout());
    EXPECT_FALSE(indices.empty());
    EXPECT_LE(std::ssize(offsets), panels.largest());
    const int64_t moved = std::ranges::lower_bound(indices, present) - indices.begin();
    for (int64_t i = 0; i < moved; ++i) places[indices[i]] = offsets.at(i);
    total += moved;
    panels.advance(moved);
  }
  EXPECT_EQ(total, present);
  EXPECT_EQ(panels.end(), present);
  return places;
}

TEST(Panels, HoldEachByteBeforeTheEndOnce) {
  for (uint64_t seed = 0; seed < 30; ++seed) {
    SeededRandom random{std::mt19937_64(seed)};
    const int64_t value = random.one_in(2) ? 4 : 8;
    const int64_t fields = random.between(4, random.one_in(2) ? 12 : 150);
    const int64_t run = random.between(2, 20);
    const int64_t runs = random.between(max_size / 2, 2 * max_size) / (value * fields * run);
    const FallsSet layout = by_field(value, fields, run, runs);
    SCOPED_TRACE(to_string(layout));
    const auto panels = Panels::of(layout, max_size, !random.one_in(4));
    if (!panels) FAIL() << "not transposed";
    EXPECT_LE(panels->largest(), max_size);
    const int64_t present = random.one_in(3) ? layout.size() : random.between(0, layout.size());
    Offsets expected = offsets_of(layout);
    expected.resize(present);
    EXPECT_TRUE(read_all(*panels, present) == expected);
  }
}

TEST(Panels, WideRecordsWithLongColumnsTakeSeveralBandsSideBySide) {
  const FallsSet layout = by_field(8, 67, 13, 150);
  const auto panels = Panels::of(layout, max_size, true);
  if (!panels) FAIL() << "not transposed";
  EXPECT_EQ(panels->indices().pieces(), 23);
  for (const int64_t present : {layout.size(), layout.size() / 2 + 3})
    EXPECT_TRUE(read_all(*panels, present) == offsets_of(slice(layout, 0, present)));
}

TEST(Panels, AFileThatShrinksBetweenBandsEndsInTheFirstColumn) {
  auto panels = Panels::of(by_field(8, 4, 8, 2048), max_size, true);
  if (!panels) FAIL() << "not transposed";
  panels->advance(max_size);
  panels->advance(0);
  EXPECT_TRUE(panels->finished());
  EXPECT_EQ(panels->end(), max_size / 4);
}

TEST(Panels, ColumnsOfAnyLengthAreTransposedOnlyInBands) {
  const FallsSet layout = by_field(8, 24, 8, int64_t{1} << 30);
  EXPECT_FALSE(Panels::of(layout, max_size, false));
  const auto panels = Panels::of(layout, max_size, true);
  if (!panels) FAIL() << "not transposed";
  EXPECT_EQ(Columns::of(panels->layout()).value_or(Columns()).count, 24);
}

}  // namespace
}  // namespace clf::test
