// falls_core against the byte-by-byte model, on seeded random sets.
#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <set>

#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/deal.hpp"
#include "falls_core/encoding.hpp"
#include "falls_core/intersect.hpp"
#include "falls_core/list_builder.hpp"
#include "falls_core/pitfalls.hpp"
#include "falls_core/subtract.hpp"
#include "falls_core/tiling.hpp"
#include "falls_core/unite.hpp"
#include "tests/falls_core/model.hpp"

namespace clf::test {
namespace {

void for_seeds(const std::function<void(SeededRandom&)>& check) {
  for (uint64_t seed = 1; seed <= 3000 && !testing::Test::HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    SeededRandom random{std::mt19937_64(seed)};
    check(random);
  }
}

Range draw_range(SeededRandom& random, int64_t end) {
  const int64_t first = random.one_in(4) ? 0 : random.between(0, end);
  return {first, random.one_in(4) ? end : random.between(first, end)};
}

Offsets part(const Offsets& all, Range indices) {
  return {all.begin() + indices.lower, all.begin() + indices.upper};
}

std::optional<Code> failure_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    return error.code();
  }
  return std::nullopt;
}

Bytes encoded(const FallsSet& set) {
  ByteWriter writer;
  put_falls(writer, set);
  return writer.take();
}

FallsSet decoded(ByteSpan bytes) {
  ByteReader reader(bytes);
  return get_falls(reader);
}

TEST(Falls, SimplifyingKeepsBytesOrderAndBounds) {
  for_seeds([](SeededRandom& random) {
    const auto [set, offsets] = random_any_order_set(random, 4);
    ASSERT_EQ(offsets_of(set), offsets);
    ASSERT_EQ(set.size(), std::ssize(offsets));
    if (offsets.empty()) return;
    EXPECT_EQ(set.lower(), *std::ranges::min_element(offsets));
    EXPECT_EQ(set.upper(), *std::ranges::max_element(offsets) + 1);

    Offsets starts;
    for_each_piece(Cursor(set), [&](int64_t offset, int64_t) { starts.push_back(offset); });
    EXPECT_EQ(set.pieces(), std::ssize(starts));
    const bool rises = std::ranges::adjacent_find(offsets, std::greater_equal()) == offsets.end();
    const Order otherwise = std::ranges::is_sorted(starts) ? Order::overlapping : Order::unordered;
    EXPECT_EQ(set.order(), rises ? Order::ascending : otherwise);
  });
}

TEST(Falls, MappingFunctionsMatchTheModel) {
  for_seeds([](SeededRandom& random) {
    const auto [set, offsets] =
        random.one_in(2) ? random_ascending_set(random, 4) : random_any_order_set(random, 4);
    for (size_t i = 0; i < offsets.size(); i += 7) ASSERT_EQ(set.offset_of(int64_t(i)), offsets[i]);
    for (int i = 0; i < 30; ++i) {
      const int64_t x = random.between(set.lower() - 2, set.upper() + 2);
      const auto next = std::ranges::find_if(offsets, [x](int64_t each) { return each >= x; });
      ASSERT_EQ(set.index_of(x), next - offsets.begin());
    }
  });
}

TEST(Falls, CursorAndSliceStartAndStopAnywhere) {
  for_seeds([](SeededRandom& random) {
    const auto [set, offsets] = random_any_order_set(random, 4);
    const Range range = draw_range(random, set.size());
    Offsets walked;
    for_each_piece(Cursor(set, range.lower, range.upper), [&](int64_t offset, int64_t length) {
      for (int64_t i = 0; i < length; ++i) walked.push_back(offset + i);
    });
    EXPECT_EQ(walked, part(offsets, range));
    EXPECT_EQ(offsets_of(slice(set, range.lower, range.upper)), part(offsets, range));
  });
}

TEST(Falls, CutKeepsTheBytesBetweenTwoOffsets) {
  for_seeds([](SeededRandom& random) {
    auto [set, offsets] = random_ascending_set(random, 4);
    const Range range = draw_range(random, set.upper() + 3);
    std::erase_if(offsets, [&](int64_t x) { return x < range.lower || x >= range.upper; });
    EXPECT_EQ(offsets_of(cut(set, range.lower, range.upper)), offsets);
  });
}

TEST(Falls, SelectComposesTwoSets) {
  for_seeds([](SeededRandom& random) {
    const auto [set, offsets] = random_any_order_set(random, 3);
    const FallsSet indices = cut(random_ascending_set(random, 3).set, 0, set.size());
    Offsets expected;
    for (const int64_t index : offsets_of(indices)) expected.push_back(offsets[index]);
    EXPECT_EQ(offsets_of(select(set, indices)), expected);
  });
}

TEST(Falls, IntersectionAndProjectionOfTiledSetsMatchTheModel) {
  for_seeds([](SeededRandom& random) {
    const auto draw_tiled = [&] {
      const FallsSet pattern = random_ascending_set(random, int(random.between(1, 3))).set;
      return tile(pattern, random.between(0, 20), pattern.upper() + random.between(0, 4));
    };
    const FallsSet a = draw_tiled();
    const FallsSet b = draw_tiled();
    const Range range = draw_range(random, 5000);
    const Offsets in_a = offsets_of(cut(a, 0, range.upper));
    const Offsets in_b = offsets_of(cut(b, 0, range.upper));
    Offsets shared;
    Offsets indices;
    for (int64_t i = 0; i < std::ssize(in_a); ++i) {
      if (in_a[i] < range.lower || !std::ranges::binary_search(in_b, in_a[i])) continue;
      shared.push_back(in_a[i]);
      indices.push_back(i);
    }
    EXPECT_EQ(offsets_of(intersect(a, b, range, no_budget).value()), shared);
    EXPECT_EQ(offsets_of(project(a, b, range, no_budget).value()), indices);
    // One evaluation for the whole file serves every range.
    if (const auto whole = project(a, b, {0, max_offset}, 2000)) {
      EXPECT_EQ(offsets_of(cut(*whole, a.index_of(range.lower), a.index_of(range.upper))), indices);
    }
  });
}

TEST(Falls, IntersectionAndProjectionOfListsMatchTheModel) {
  for_seeds([](SeededRandom& random) {
    const auto draw_list = [&] {
      FallsBuilder list;
      for (int64_t at = random.between(0, 9); at < 300; at += random.between(4, 7))
        list.add_segment(at, random.between(1, 4));
      return list.finish().shifted(random.between(0, 40));
    };
    const FallsSet a = draw_list();
    const FallsSet b = draw_list();
    const Range range = draw_range(random, 350);
    Offsets shared;
    std::ranges::set_intersection(offsets_of(cut(a, range.lower, range.upper)), offsets_of(b),
                                  std::back_inserter(shared));
    EXPECT_EQ(offsets_of(intersect(a, b, range, no_budget).value()), shared);
    EXPECT_EQ(offsets_of(select(a, project(a, b, range, no_budget).value())), shared);
  });
}

TEST(Falls, ACommonPeriodStaysSmallAndAnExplodingOneMeetsTheBudget) {
  const FallsSet stripes = tile(FallsSet::segment(0, 1 << 20), 0, 2 << 20);
  const FallsSet aligned = tile(FallsSet::segment(0, 8), 0, 32);
  EXPECT_LE(project(stripes, aligned, {0, max_offset}, 20).value().weight(), 4);
  const FallsSet coprime = tile(FallsSet::segment(0, 8), 0, 1'000'003);
  EXPECT_FALSE(project(stripes, coprime, {0, max_offset}, 10'000));
  EXPECT_TRUE(project(stripes, coprime, {int64_t{1} << 50, (int64_t{1} << 50) + (8 << 20)}, 20));
}

TEST(Falls, SubtractionMatchesTheModel) {
  for_seeds([](SeededRandom& random) {
    auto [a, offsets] = random_ascending_set(random, 3);
    const Sample b = random_ascending_set(random, 3);
    std::erase_if(offsets, [&](int64_t x) { return std::ranges::binary_search(b.offsets, x); });
    EXPECT_EQ(offsets_of(subtract(a, b.set, no_budget).value()), offsets);
  });
}

TEST(Falls, DealingGivesEachByteToOneHand) {
  for_seeds([](SeededRandom& random) {
    const Sample sample = random_ascending_set(random, 4);
    Offsets dealt;
    for (const FallsSet& hand : deal(sample.set, random.between(1, 5), random.between(1, 30))) {
      EXPECT_EQ(hand.order(), Order::ascending);
      std::ranges::copy(offsets_of(hand), std::back_inserter(dealt));
    }
    std::ranges::sort(dealt);
    EXPECT_EQ(dealt, sample.offsets);
  });
}

TEST(Falls, UnionMatchesTheModel) {
  for_seeds([](SeededRandom& random) {
    std::vector<FallsSet> sets;
    std::set<int64_t> covered;
    for (int64_t count = random.between(1, 4); count > 0; --count) {
      const auto [set, offsets] = random_ascending_set(random, 2);
      sets.push_back(set);
      covered.insert(offsets.begin(), offsets.end());
    }
    const int64_t pieces =
        std::ranges::count_if(covered, [&](int64_t x) { return !covered.contains(x - 1); });
    EXPECT_EQ(offsets_of(unite(sets, pieces).value()), Offsets(covered.begin(), covered.end()));
    EXPECT_FALSE(unite(sets, pieces - 1));
  });
}

TEST(Falls, UnionTellsASharedOutRangeFromOneWithAGapAndAnOverlap) {
  for_seeds([](SeededRandom& random) {
    const int64_t length = random.between(1, 9), ranks = random.between(2, 5);
    const Range range{random.between(0, 50), random.between(100, 900)};
    std::vector<FallsSet> sets;
    for (int64_t rank = 0; rank < ranks; ++rank) {
      const FallsSet share = tile(FallsSet::segment(0, length), rank * length, ranks * length);
      sets.push_back(cut(share, range.lower, range.upper));
    }
    if (random.one_in(2)) sets = {random_ascending_set(random, 3).set};
    if (sets.size() == 1) sets.push_back(complement(sets[0], {0, sets[0].upper() + 1}));
    // The sizes still add up after any of these.
    FallsSet& changed = sets[random.between(0, std::ssize(sets) - 1)];
    if (random.one_in(2))
      changed = changed.shifted(random.between(-2, 2) * (random.one_in(2) ? length : 1));
    std::set<int64_t> covered;
    for (const FallsSet& set : sets)
      std::ranges::copy(offsets_of(set), std::inserter(covered, covered.end()));
    EXPECT_EQ(offsets_of(unite(sets, no_budget).value()), Offsets(covered.begin(), covered.end()));
  });
}

TEST(Falls, LongListsAreCutIntersectedAndEncodedLikeAnySet) {
  for (uint64_t seed = 1; seed <= 60; ++seed) {
    SeededRandom random{std::mt19937_64(seed)};
    const auto [set, offsets] =
        random_list(random, random.between(500, 2500), seed % 2 == 0 ? 300 : 3);
    ASSERT_EQ(offsets_of(set), offsets);
    ASSERT_LT(set.member_count(), 40);
    ASSERT_TRUE(decoded(encoded(set)) == set);
    const Range range = draw_range(random, set.size());
    EXPECT_EQ(offsets_of(slice(set, range.lower, range.upper)), part(offsets, range));

    const int64_t unit = random.between(1, 4000);
    const FallsSet stripes = cut(tile(FallsSet::segment(0, unit), 0, 2 * unit), 0, set.upper());
    for (const FallsSet& other : {stripes, random_list(random, 2000, 9).set}) {
      Offsets shared;
      std::ranges::set_intersection(offsets, offsets_of(other), std::back_inserter(shared));
      const Range all{0, max_offset};
      EXPECT_EQ(offsets_of(select(set, project(set, other, all, no_budget).value())), shared);
      EXPECT_EQ(offsets_of(select(other, project(other, set, all, no_budget).value())), shared);
    }
  }
}

TEST(Falls, AListBuilderTakesSegmentsOfAnyOrderAndDistance) {
  for (uint64_t seed = 1; seed <= 200; ++seed) {
    SeededRandom random{std::mt19937_64(seed)};
    ListBuilder builder;
    Offsets expected;
    for (int64_t left = -100, i = random.between(0, 1500); i > 0; --i) {
      const int64_t length = random.between(0, 3);
      builder.add_segment(left, length);
      for (int64_t byte = 0; byte < length; ++byte) expected.push_back(left + byte);
      left += length + random.between(0, 3);
      if (random.one_in(150))
        left += random.between(-2, 4) * (random.one_in(2) ? 40'000 : INT32_MAX);
    }
    const FallsSet set = builder.finish();
    ASSERT_EQ(offsets_of(set), expected);
    ASSERT_EQ(offsets_of(decoded(encoded(set))), expected);
  }
  EXPECT_EQ(failure_of([] { ListBuilder().add_segment(0, -1); }), Code::invalid_argument);
  EXPECT_EQ(failure_of([] { ListBuilder().add_segment(INT64_MAX, 1); }), Code::overflow);
}

TEST(Falls, EncodingRoundTripsAndSurvivesDamage) {
  for_seeds([](SeededRandom& random) {
    const FallsSet set = random_any_order_set(random, 4).set;
    Bytes bytes = encoded(set);
    ASSERT_TRUE(decoded(bytes) == set);
    const int64_t position = random.between(0, std::ssize(bytes) - 1);
    EXPECT_EQ(failure_of([&] { decoded(ByteSpan(bytes).first(position)); }), Code::malformed);
    bytes[position] = std::byte(random.between(0, 255));
    failure_of([&] {
      const FallsSet damaged = decoded(bytes);
      if (damaged.size() < 100'000) {
        EXPECT_EQ(std::ssize(offsets_of(damaged)), damaged.size());
      }
    });
  });
}

TEST(Falls, SharedInnerSetsAreEncodedOnce) {
  FallsSet set = FallsSet::segment(0, 1);
  for (int level = 0; level < 40; ++level) {
    FallsBuilder builder;
    builder.add_nested(0, set, 0, 1);
    builder.add_segment(set.upper() + 1, 2 + level);
    builder.add_nested(set.upper() + 50, set, 0, 1);
    set = builder.finish();
  }
  EXPECT_GT(set.pieces(), int64_t{1} << 40);
  EXPECT_LT(encoded(set).size(), 2000U);
  EXPECT_EQ(decoded(encoded(set)).offset_of(set.size() / 3), set.offset_of(set.size() / 3));
}

TEST(Falls, ASetThatSharesEveryLevelIsCutWithoutBeingExpanded) {
  FallsSet set = FallsSet::segment(0, 1);
  for (int level = 0; level < 36; ++level)
    set = FallsSet({{0, set.size(), 0, 1, set}, {2 * set.upper(), set.size(), 0, 1, set}});
  const FallsSet part = slice(set, 1, set.size());
  ASSERT_EQ(part.size(), set.size() - 1);
  EXPECT_LT(part.members().size(), 100);
  for (int64_t index = part.size() - 1; index > 0; index /= 3)
    EXPECT_EQ(part.offset_of(index), set.offset_of(index + 1));
}

TEST(Falls, ALongChainOfSetsStaysWithinTheDepthLimit) {
  FallsSet set;
  Offsets expected;
  for (int64_t i = 0; i < 2000; ++i) {
    FallsBuilder builder;
    builder.add_nested(0, set, 0, 1);
    builder.add_segment(4 * i, 1 + i % 2);
    set = builder.finish();
    for (int64_t byte = 0; byte <= i % 2; ++byte) expected.push_back(4 * i + byte);
  }
  EXPECT_EQ(offsets_of(set), expected);
}

TEST(Falls, OverflowIsAnError) {
  const FallsSet piece = FallsSet::segment(0, 8);
  EXPECT_EQ(failure_of([&] { piece.repeated(0, int64_t{1} << 40, 1 << 30); }), Code::overflow);
  EXPECT_EQ(failure_of([&] { piece.repeated(0, 0, int64_t{1} << 61); }), Code::overflow);
  EXPECT_EQ(failure_of([&] { piece.shifted(max_offset - 7); }), Code::overflow);
  EXPECT_EQ(failure_of([&] { piece.shifted(INT64_MIN); }), Code::overflow);
  EXPECT_EQ(failure_of([&] { piece.repeated(0, 16, -1); }), Code::invalid_argument);
  EXPECT_EQ(piece.shifted(max_offset - 8).upper(), max_offset);
}

// Draws members within [0, room) and lists their bytes, with no regard for order or overlap.
std::vector<Pitfalls> draw_members(SeededRandom& random, int64_t room, Offsets& offsets) {
  std::vector<Pitfalls> members;
  const int64_t usual_stride = random.between(room / 12 + 1, room / 3 + 1);
  for (int64_t count = random.between(1, 3); count > 0; --count) {
    Pitfalls falls;
    falls.stride = random.one_in(3) ? random.between(room / 12 + 1, room) : usual_stride;
    const bool nested = room > 100 && random.one_in(3);
    const int64_t length = nested ? falls.stride : random.between(1, falls.stride / 8 + 1);
    falls.left = random.between(0, (room - length) / 2);
    falls.right = falls.left + length - 1;
    falls.count = random.between(1, (room - 1 - falls.right) / falls.stride + 1);
    Offsets block = nested ? Offsets() : offsets_of(FallsSet::segment(0, length));
    if (nested) falls.inner = draw_members(random, length, block);
    for (int64_t i = 0; i < falls.count; ++i) {
      for (const int64_t x : block) offsets.push_back(falls.left + i * falls.stride + x);
    }
    members.push_back(falls);
  }
  return members;
}

TEST(Pitfalls, InterleavedMembersAreSortedAndOverlapsRefused) {
  for_seeds([](SeededRandom& random) {
    Offsets offsets;
    const auto members = draw_members(random, 400, offsets);
    std::ranges::sort(offsets);
    if (std::ranges::adjacent_find(offsets) == offsets.end()) {
      EXPECT_EQ(offsets_of(element(members, 0)), offsets);
    } else {
      EXPECT_EQ(failure_of([&] { element(members, 0); }), Code::illegal_view);
    }
  });
}

TEST(Pitfalls, MembersWithOneStrideInterleaveAtNoCost) {
  const int64_t count = int64_t{1} << 40;
  const FallsSet set = element({{0, 1, 16, count}, {37, 39, 16, count}}, 0);
  EXPECT_EQ(set.size(), 5 * count);
  EXPECT_LE(set.weight(), 8);
}

TEST(Pitfalls, FaultyDescriptionsAreRefused) {
  const std::vector<std::vector<Pitfalls>> faulty{{{-1, 3}},
                                                  {{4, 3}},
                                                  {{0, 3, 0, 1, 0, 0}},
                                                  {{0, 3, 0, 1, 0, 1, {{0, 4}}}},
                                                  {{0, 0, 0, 1, 1, 2}, {4, 4, 0, 1, 1, 3}}};
  for (const auto& set : faulty) {
    EXPECT_EQ(failure_of([&] { element(set, 0); }), Code::invalid_argument);
  }
  EXPECT_EQ(failure_of([] { element({{0, 3, 0, 1, 4, 2}}, 2); }), Code::invalid_argument);
}

}  // namespace
}  // namespace clf::test
