// The worked examples in chapters 4 and 5 of Isaila's thesis on Clusterfile.
#include <gtest/gtest.h>

#include "falls_core/cut.hpp"
#include "falls_core/intersect.hpp"
#include "falls_core/pitfalls.hpp"
#include "falls_core/tiling.hpp"
#include "tests/falls_core/model.hpp"

namespace clf::test {
namespace {

Pitfalls falls(int64_t l, int64_t r, int64_t s, int64_t n, std::vector<Pitfalls> inner = {}) {
  return {l, r, s, n, 0, 1, std::move(inner)};
}

FallsSet set(const std::vector<Pitfalls>& members) {
  return element(members, 0);
}

FallsSet common(const FallsSet& a, const FallsSet& b) {
  return intersect(a, b, {0, max_offset}, no_budget).value();
}

TEST(Thesis, NestedFallsOfFigure42HasFourBytes) {
  const FallsSet nested = set({falls(0, 3, 8, 2, {falls(0, 0, 2, 2)})});
  EXPECT_EQ(nested.size(), 4);
  EXPECT_EQ(offsets_of(nested), (Offsets{0, 2, 8, 10}));
}

TEST(Thesis, SimplifyingJoinsSegmentsAndPromotesChildren) {
  EXPECT_EQ(to_string(set({falls(0, 15, 32, 2, {falls(1, 3, 0, 1), falls(4, 6, 0, 1)})})),
            "{(1,6,32,2)}");
  EXPECT_EQ(to_string(set({falls(1, 16, 32, 1, {falls(0, 0, 4, 2), falls(8, 9, 4, 2)})})),
            "{(1,1,4,2),(9,10,4,2)}");
}

TEST(Thesis, PitfallsOfFigure44StandsForThreeFalls) {
  const std::vector<Pitfalls> family{{2, 3, 6, 4, 2, 3}};
  ASSERT_EQ(element_count(family), 3);
  EXPECT_EQ(to_string(element(family, 0)), "{(2,3,6,4)}");
  EXPECT_EQ(to_string(element(family, 1)), "{(4,5,6,4)}");
  EXPECT_EQ(to_string(element(family, 2)), "{(6,7,6,4)}");
}

TEST(Thesis, NestedPitfallsOfFigure45DealsAMatrixCyclically) {
  const std::vector<Pitfalls> matrix{{0, 3, 8, 2, 4, 2, {{0, 0, 2, 2, 1, 2}}}};
  ASSERT_EQ(element_count(matrix), 4);
  EXPECT_EQ(offsets_of(element(matrix, 0)), (Offsets{0, 2, 8, 10}));
  EXPECT_EQ(offsets_of(element(matrix, 1)), (Offsets{1, 3, 9, 11}));
  EXPECT_EQ(offsets_of(element(matrix, 2)), (Offsets{4, 6, 12, 14}));
  EXPECT_EQ(offsets_of(element(matrix, 3)), (Offsets{5, 7, 13, 15}));
}

TEST(Thesis, MappingFunctionsOfFigure46) {
  const std::vector<Pitfalls> round_robin{{0, 1, 0, 1, 2, 3}};
  const FallsSet second = tile(element(round_robin, 1), 2, 6);
  EXPECT_EQ(second.index_of(10), 2);
  EXPECT_EQ(second.offset_of(2), 10);

  const FallsSet first = tile(element(round_robin, 0), 2, 6);
  EXPECT_EQ(first.index_of(5), 2);  // Not in the subfile, so it maps to the next byte that is.
  for (int64_t x = 0; x < 20; ++x) {
    EXPECT_EQ(first.offset_of(x), 2 + 6 * (x / 2) + x % 2);
    EXPECT_EQ(first.index_of(first.offset_of(x)), x);
  }
}

TEST(Thesis, FallsIntersectionsOfFigure51) {
  EXPECT_EQ(to_string(common(set({falls(0, 7, 16, 2)}), set({falls(0, 3, 8, 4)}))), "{(0,3,16,2)}");
  EXPECT_EQ(to_string(common(set({falls(0, 1, 4, 1)}), set({falls(0, 0, 2, 2)}))), "{(0,0,-,1)}");
}

TEST(Thesis, CuttingTheFallsOfFigure41) {
  EXPECT_EQ(to_string(cut(set({falls(3, 5, 6, 5)}), 4, 29).shifted(-4)),
            "{(0,1,-,1),(5,7,6,3),(23,24,-,1)}");
}

// The text gives V the inner FALLS (0,1,-,1), but its size of 8 and its projection need (0,1,4,2).
TEST(Thesis, IntersectionAndProjectionsOfFigure53) {
  const FallsSet v = set({falls(0, 7, 16, 2, {falls(0, 1, 4, 2)})});
  const FallsSet s = set({falls(0, 3, 8, 4, {falls(0, 0, 2, 2)})});
  EXPECT_EQ(v.size(), 8);
  EXPECT_EQ(to_string(common(v, s)), "{(0,0,16,2)}");
  EXPECT_EQ(to_string(project(v, s, {0, 32}, no_budget).value()), "{(0,0,4,2)}");
  EXPECT_EQ(to_string(project(s, v, {0, 32}, no_budget).value()), "{(0,0,4,2)}");
  EXPECT_EQ(s.index_of(v.offset_of(4)), 4);
}

}  // namespace
}  // namespace clf::test
