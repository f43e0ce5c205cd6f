#include "tests/falls_core/model.hpp"

#include <numeric>

#include "falls_core/list_builder.hpp"

namespace clf::test {
namespace {

void add_copies(Offsets& out, const Offsets& block, int64_t left, int64_t stride, int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    for (const int64_t offset : block) out.push_back(left + i * stride + offset);
  }
}

Offsets first_offsets(int64_t count) {
  Offsets offsets(count);
  std::iota(offsets.begin(), offsets.end(), 0);
  return offsets;
}

Sample random_set(SeededRandom& random, int depth, bool ascending) {
  if (random.one_in(16)) return random_list(random, random.between(30, 90), 3);
  Sample sample;
  FallsBuilder builder;
  const int64_t members = random.one_in(6) ? random.between(1, 12) : random.between(1, 2);
  for (int64_t i = 0; i < members && sample.offsets.size() < 400; ++i) {
    const bool nested = depth > 1 && !random.one_in(3);
    const int64_t length =
        random.one_in(12) ? random.between(1, 140) : random.between(ascending ? 1 : 0, 5);
    const Sample block = nested ? random_set(random, depth - 1, ascending)
                                : Sample{FallsSet(), first_offsets(length)};
    const int64_t count =
        random.one_in(3) ? 1 : random.between(ascending ? 1 : 0, block.offsets.size() < 9 ? 24 : 3);
    int64_t left = random.between(-40, 40);
    int64_t stride = random.between(-12, 12);
    if (ascending || (!block.offsets.empty() && random.one_in(2))) {
      left = (sample.offsets.empty() ? 0 : sample.offsets.back() + 1) + random.between(0, 3);
      stride = block.offsets.back() - block.offsets.front() + random.between(1, 5);
    }
    if (nested) {
      builder.add_nested(left, block.set, stride, count);
    } else {
      builder.add_run(left, length, stride, count);
    }
    add_copies(sample.offsets, block.offsets, left, stride, count);
  }
  sample.set = builder.finish();
  return sample;
}

}  // namespace

Offsets offsets_of(const FallsSet& set) {
  Offsets offsets;
  for (const Falls& falls : set.members()) {
    add_copies(offsets, falls.nested() ? offsets_of(falls.inner) : first_offsets(falls.length),
               falls.left, falls.stride, falls.count);
  }
  return offsets;
}

Sample random_list(SeededRandom& random, int64_t segments, int64_t max_length) {
  Sample sample;
  ListBuilder builder;
  for (int64_t left = random.between(0, 3); segments > 0; --segments) {
    const int64_t length =
        random.between(1, random.one_in(8) ? max_length : std::min<int64_t>(max_length, 3));
    builder.add_segment(left, length);
    add_copies(sample.offsets, first_offsets(length), left, 0, 1);
    left += length + random.between(0, 4);
  }
  sample.set = builder.finish();
  return sample;
}

Sample random_ascending_set(SeededRandom& random, int depth) {
  return random_set(random, depth, true);
}

Sample random_any_order_set(SeededRandom& random, int depth) {
  return random_set(random, depth, false);
}

}  // namespace clf::test
