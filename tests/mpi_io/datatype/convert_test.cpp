#include "mpi_io/datatype/convert.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <thread>

#include "base/error.hpp"
#include "falls_core/cursor.hpp"
#include "tests/mpi_io/datatype/random_type.hpp"

namespace clf::test {
namespace {

using ::testing::ElementsAre;

class MpiEnvironment : public ::testing::Environment {
  void SetUp() override {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_MULTIPLE, &provided);
    ASSERT_EQ(provided, MPI_THREAD_MULTIPLE);
  }
  void TearDown() override { MPI_Finalize(); }
};

const auto* const environment = ::testing::AddGlobalTestEnvironment(new MpiEnvironment);

Type byte() {
  return Type::predefined(MPI_BYTE);
}

Type real() {
  return Type::predefined(MPI_DOUBLE);
}

FallsSet bytes_of(const Type& type) {
  return layout_of(type.handle()).bytes;
}

std::vector<int64_t> converted_offsets(const Type& type, int64_t count = 1) {
  const FallsSet set = layout_of(type.handle()).elements(count);
  std::vector<int64_t> offsets;
  for_each_piece(Cursor(set), [&](int64_t offset, int64_t length) {
    for (int64_t i = 0; i < length; ++i) offsets.push_back(offset + i);
  });
  return offsets;
}

void expect_like_pack(const Type& type, int64_t count) {
  EXPECT_EQ(converted_offsets(type, count), packed_offsets(type, count))
      << count << " of " << type.text();
}

void expect_random_types_like_pack(const TypeRules& rules, uint64_t seeds) {
  for (uint64_t seed = 0; seed < seeds && !::testing::Test::HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    SeededRandom random(seed);
    const Type type = random_type(random, rules);
    expect_like_pack(type, random.between(1, 3));
  }
}

TEST(Convert, EveryPredefinedTypeSelectsWhatPackDoes) {
  for (const Type& type : predefined_types()) {
    expect_like_pack(type, 3);
    expect_like_pack(contiguous(2, type), 2);
  }
}

TEST(Convert, RandomTypesSelectWhatPackDoes) {
  expect_random_types_like_pack({.span = 60, .depth = 3}, 20000);
  expect_random_types_like_pack({.span = 2000, .depth = 6}, 10000);
  expect_random_types_like_pack({.span = 20000, .depth = 4, .ascending = true}, 2000);
}

// Open MPI has dropped the markers.
#ifndef OPEN_MPI
TEST(Convert, BoundMarkersMoveTheBoundsAndHoldNoData) {
  const Type type = structure({1, 2, 1}, {-3, 1, 6},
                              {Type::predefined(MPI_LB), byte(), Type::predefined(MPI_UB)});
  EXPECT_THAT(converted_offsets(type, 2), ElementsAre(1, 2, 10, 11));
}
#endif

TEST(Convert, ZeroLengthBlocksAddNoDataWhereverTheyPoint) {
  const Type type = hindexed({0, 0, 2, 0, 1}, {-100, INT64_MAX / 2, 4, 0, 7}, byte());
  EXPECT_THAT(converted_offsets(type, 2), ElementsAre(4, 5, 7, 8, 9, 11));
}

TEST(Convert, ResizingTwiceMovesOnlyTheBounds) {
  const Type type = resized(7, 5, resized(-2, 100, indexed({2}, {1}, byte())));
  EXPECT_THAT(converted_offsets(type, 2), ElementsAre(1, 2, 6, 7));
}

// MPICH 4.0 cannot be trusted to pack the next two kinds, so the offsets follow the standard.
TEST(Convert, ElementsAreOneExtentApartAroundANegativeExtent) {
  const Type backwards = resized(0, -1, byte());
  EXPECT_THAT(converted_offsets(vector(2, 2, 5, backwards)), ElementsAre(0, -1, -5, -6));
  EXPECT_THAT(converted_offsets(indexed({2, 1}, {3, -2}, backwards)), ElementsAre(-3, -4, 2));
  EXPECT_THAT(converted_offsets(subarray({2, 3}, {2, 1}, {0, 1}, MPI_ORDER_C, backwards)),
              ElementsAre(-1, -4));
  const Type type = contiguous(4, backwards);
  // The least lower bound is -3 and the greatest upper bound -1.
  ASSERT_EQ(type.extent(), 2);
  EXPECT_THAT(converted_offsets(type, 2), ElementsAre(0, -1, -2, -3, 2, 1, 0, -1));
}

TEST(Convert, AVectorOfEmptyBlocksAddsNothingToAStruct) {
  const Type nothing = hvector(4, 0, 0, resized(0, 2, byte()));
  EXPECT_THAT(converted_offsets(structure({2, 3}, {0, 1}, {nothing, byte()})),
              ElementsAre(1, 2, 3));
}

TEST(Convert, APermutedTypeWithNoHoleIsNotDense) {
  const Type type = indexed({2, 2}, {2, 0}, byte());
  EXPECT_THAT(converted_offsets(type), ElementsAre(2, 3, 0, 1));
  EXPECT_FALSE(bytes_of(type).dense());
}

TEST(Convert, ARaggedDarrayEndsInAShortBlock) {
  const std::vector<Distribution> rows_and_columns = {
      {MPI_DISTRIBUTE_BLOCK, MPI_DISTRIBUTE_DFLT_DARG, 2}, {MPI_DISTRIBUTE_CYCLIC, 2, 2}};
  const Type type = darray(3, {3, 7}, rows_and_columns, MPI_ORDER_C, byte());
  EXPECT_THAT(converted_offsets(type, 2), ElementsAre(16, 17, 20, 37, 38, 41));
}

TEST(Convert, AVectorOfManyPiecesIsOneFalls) {
  constexpr int64_t pieces = int64_t{1} << 36;
  const Type classic = hvector(1 << 18, 1, 24 << 18, vector(1 << 18, 1, 3, real()));
  for (const Type& type : {classic, vector(pieces, 1, 3, real(), Form::large)}) {
    const FallsSet bytes = bytes_of(type);
    EXPECT_EQ(bytes.weight(), 1) << type.text();
    EXPECT_EQ(bytes.pieces(), pieces);
    EXPECT_EQ(bytes.offset_of(8 * pieces - 1), 24 * (pieces - 1) + 7);
  }
}

TEST(Convert, AHugeSubarrayTakesOneFallsPerAxis) {
  constexpr int64_t n = 10000;
  for (const int order : {MPI_ORDER_C, MPI_ORDER_FORTRAN}) {
    const FallsSet bytes =
        bytes_of(subarray({n, n, n, n}, {5000, 6000, 6000, 5000}, {7, 9, 9, 7}, order, real()));
    EXPECT_LE(bytes.weight(), 3);
    EXPECT_EQ(bytes.pieces(), int64_t{5000} * 6000 * 6000);
    EXPECT_EQ(bytes.lower(), 8 * (((7 * n + 9) * n + 9) * n + 7));
  }
}

TEST(Convert, AHugeRaggedDarrayStaysSmall) {
  // Rank 0 of 4 gets 3 indices of every 12, and the 2 that are left over.
  constexpr int64_t n = 12 * 10000 + 2;
  constexpr int64_t share = 3 * 10000 + 2;
  const std::vector<Distribution> cyclic(3, {MPI_DISTRIBUTE_CYCLIC, 3, 4});
  const FallsSet bytes = bytes_of(darray(0, {n, n, n}, cyclic, MPI_ORDER_C, real()));
  EXPECT_LE(bytes.weight(), 30);
  EXPECT_EQ(bytes.size(), 8 * share * share * share);
  EXPECT_EQ(bytes.upper(), 8 * n * n * n);
}

TEST(Convert, AnIndexedTypeWithEqualStepsIsOneFalls) {
  Counts places(100000);
  for (size_t i = 0; i < places.size(); ++i) places[i] = 5 * static_cast<int64_t>(i);
  EXPECT_EQ(bytes_of(indexed(Counts(places.size(), 2), places, real())).weight(), 1);
  EXPECT_EQ(bytes_of(indexed_block(2, places, real())).weight(), 1);
}

TEST(Convert, ALayoutIsMadeOnceAndSharedWithTheTypesBuiltOnIt) {
  const Type part = indexed({1, 2, 3}, {0, 2, 7}, real());
  const FallsSet whole = bytes_of(resized(0, 1000, dup(part)));
  EXPECT_EQ(bytes_of(part).identity(), whole.identity());
}

TEST(Convert, AReusedHandleGetsTheLayoutOfItsNewType) {
  for (int64_t stride = 2; stride < 20; ++stride) {
    EXPECT_THAT(converted_offsets(vector(2, 1, stride, byte())), ElementsAre(0, stride));
  }
}

TEST(Convert, NoPartOutlivesItsLastUser) {
  int freed = 0;
  const auto count = [](MPI_Datatype, int, void*, void* counter) {
    ++*static_cast<int*>(counter);
    return MPI_SUCCESS;
  };
  int key = 0;
  MPI_Type_create_keyval(MPI_TYPE_NULL_COPY_FN, count, &key, &freed);
  {
    const Type part = vector(2, 1, 2, byte());
    MPI_Type_set_attr(part.handle(), key, nullptr);
    const Type whole = structure({1, 1, 1, 1}, {0, 4, 8, 12}, {part, part, byte(), dup(part)});
    EXPECT_EQ(bytes_of(whole).size(), 7);
    EXPECT_EQ(freed, 0);
  }
  EXPECT_EQ(freed, 1);
  MPI_Type_free_keyval(&key);
}

TEST(Convert, ThousandsOfLevelsNeedNoDeepStack) {
  constexpr int64_t levels = 20000;
  // Freed from the top, since MPICH itself frees a chain by recursion.
  std::vector<Type> chain = {vector(2, 1, 2, byte())};
  for (int64_t i = 0; i < levels; ++i) chain.push_back(resized(0, 4 + i, chain.back()));
  EXPECT_THAT(converted_offsets(chain.back(), 2), ElementsAre(0, 2, levels + 3, levels + 5));
  while (!chain.empty()) chain.pop_back();
}

TEST(Convert, AListGrownOneStructAtATimeMayBeDeeperThanASet) {
  Type type = byte();
  for (int64_t i = 1; i <= 3 * FallsSet::max_depth; ++i) {
    type = structure({1, 1 + i % 3}, {1, 6 * i}, {type, byte()});
  }
  expect_like_pack(type, 2);
}

TEST(Convert, ThreadsThatMeetOnATypeGetOneLayout) {
  Counts squares(3000);
  for (int64_t i = 0; i < std::ssize(squares); ++i) squares[i] = i * i;
  for (int round = 0; round < 100; ++round) {
    const Type type = contiguous(2, indexed_block(1, squares, byte()));
    std::vector<FallsSet> sets(4);
    std::vector<std::jthread> threads;
    threads.reserve(sets.size());
    for (FallsSet& set : sets) threads.emplace_back([&] { set = bytes_of(type); });
    threads.clear();
    for (const FallsSet& set : sets) EXPECT_EQ(set.identity(), sets[0].identity());
    EXPECT_EQ(sets[0].size(), 6000);
  }
}

Code refusal_of(MPI_Datatype type) {
  try {
    layout_of(type);
  } catch (const Error& error) {
    return error.code();
  }
  return {};
}

TEST(Convert, TheNullTypeIsRefused) {
  EXPECT_EQ(refusal_of(MPI_DATATYPE_NULL), Code::invalid_argument);
}

TEST(Convert, OffsetsPast64BitsAreRefused) {
  EXPECT_EQ(refusal_of(hvector(5, 1, INT64_MAX / 3, real()).handle()), Code::overflow);
}

}  // namespace
}  // namespace clf::test
