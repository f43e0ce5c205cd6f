// Gather and scatter against the model, with each set of kernels that this processor can run.
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "base/bytes.hpp"
#include "falls_core/columns.hpp"
#include "falls_core/copy_kernels.hpp"
#include "falls_core/list_builder.hpp"
#include "tests/falls_core/model.hpp"

namespace clf::test {
namespace {

// Bytes that end where a forbidden page begins.
class FencedBytes {
 public:
  explicit FencedBytes(size_t size)
      : page_(getpagesize()),
        open_((size / page_ + 1) * page_),
        start_(static_cast<std::byte*>(
            mmap(nullptr, open_ + page_, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0))) {
    EXPECT_EQ(mprotect(start_, open_, PROT_READ | PROT_WRITE), 0);
    bytes = {start_ + open_ - size, size};
  }
  FencedBytes(const FencedBytes&) = delete;
  FencedBytes& operator=(const FencedBytes&) = delete;
  ~FencedBytes() { munmap(start_, open_ + page_); }

  std::span<std::byte> bytes;

 private:
  size_t page_;
  size_t open_;
  std::byte* start_;
};

class Copy : public testing::TestWithParam<CopyKernels> {
 protected:
  void check(const FallsSet& set, bool uncached = false) {
    const int64_t first = random.one_in(2) ? 0 : random.between(0, set.size());
    const int64_t last = random.one_in(2) ? set.size() : random.between(first, set.size());
    const Offsets offsets = offsets_of(set);
    const FencedBytes buffer(set.upper() - set.lower() + 1), packed(last - first);
    for (std::byte& byte : buffer.bytes) byte = std::byte(random.between(0, 255));
    Bytes expected(buffer.bytes.begin(), buffer.bytes.end());
    const int64_t zero = 1 - set.lower();
    const Memory memory{reinterpret_cast<uintptr_t>(buffer.bytes.data()) + zero, set, uncached};

    gather(GetParam(), memory, first, packed.bytes);
    for (int64_t i = first; i < last; ++i)
      ASSERT_EQ(packed.bytes[i - first], expected[zero + offsets[i]]) << to_string(set);
    for (int64_t i = first; i < last; ++i)
      expected[zero + offsets[i]] = packed.bytes[i - first] = std::byte(random.between(0, 255));
    scatter(GetParam(), memory, first, packed.bytes);
    ASSERT_TRUE(std::ranges::equal(buffer.bytes, expected)) << to_string(set);
  }

  SeededRandom random{std::mt19937_64(1)};
};

TEST_P(Copy, RandomSetsMoveExactlyTheNamedBytes) {
  for (int i = 0; i < 2000 && !HasFailure(); ++i) check(random_any_order_set(random, 4).set);
}

TEST_P(Copy, PiecesOfEveryLengthAndDistanceMove) {
  for (int64_t length = 1; length < 600; ++length)
    check(FallsSet::segment(0, length).repeated(0, length + 3, 9));
  for (int64_t step = -3; step < 70; ++step) {
    for (int64_t length = 1; length < 35; ++length) {
      const FallsSet run = FallsSet::segment(0, length).repeated(0, step, random.between(4, 70));
      check(run.repeated(0, run.upper() + random.between(-9, 9), random.between(1, 3)));
    }
  }
}

TEST_P(Copy, LongPiecesMovePastTheCacheAtEveryAlignment) {
  for (int64_t length = 1000; length < 1200; ++length)
    check(FallsSet::segment(0, length).repeated(0, random.between(-2000, 2000), 3), true);
}

TEST_P(Copy, ListsOfShortAndLongSegmentsMove) {
  for (int i = 0; i < 40; ++i)
    check(random_list(random, random.between(100, 1500), 300).set.repeated(0, 999, 2));
}

TEST_P(Copy, RecordsAreTransposedUnlessTheyOverlap) {
  for (int i = 0; i < 400 && !HasFailure(); ++i) {
    const int64_t value = random.one_in(2) ? 4 : 8, fields = random.between(2, 35);
    const int64_t spare = random.between(-2, 9), record = fields * value + spare;
    ListBuilder rows;
    const int64_t count = random.between(2, 80), uneven = random.between(0, 1);
    for (int64_t row = 0, left = 0; row < count; ++row) {
      rows.add_segment(left, value);
      left += record + (row == 0 ? 0 : uneven * random.between(0, 5));
    }
    const FallsSet column = rows.finish();
    const FallsSet layout = column.repeated(-7, column.upper() + record + 9, random.between(1, 3))
                                .repeated(3, value, fields);
    EXPECT_EQ(Columns::of(layout).has_value(), spare >= 0) << to_string(layout);
    check(layout);
  }
}

INSTANTIATE_TEST_SUITE_P(, Copy,
                         testing::ValuesIn(usable_kernels().begin(), usable_kernels().end()),
                         [](const auto& each) { return std::string(each.param.name); });

}  // namespace
}  // namespace clf::test
