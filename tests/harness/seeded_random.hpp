// Random choices that follow from a seed, and are the same with every standard library.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <iterator>
#include <random>
#include <utility>

namespace clf::test {

struct SplitMix64 {
  // A bijection that spreads every input bit over the result.
  static uint64_t mix(uint64_t value) {
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
  }
  uint64_t operator()() { return mix(state += 0x9e3779b97f4a7c15); }

  uint64_t state;
};

// A copy repeats the original's draws.
class SeededRandom {
 public:
  explicit SeededRandom(uint64_t seed) : engine_(SplitMix64{SplitMix64::mix(seed)}) {}
  // Draws from a seeded 64-bit engine, such as std::mt19937_64. Several tests check that their
  // seeds reach certain cases, so a test must keep the engine that it has.
  explicit SeededRandom(std::function<uint64_t()> engine) : engine_(std::move(engine)) {}

  uint64_t bits() { return engine_(); }
  // From 0 to `bound` - 1.
  template <typename Integer>
  Integer below(Integer bound) {
    return static_cast<Integer>(bits() % static_cast<uint64_t>(bound));
  }
  // Both ends are included, and a range that ends before it starts gives `least`.
  int64_t between(int64_t least, int64_t most) {
    const auto choices = static_cast<uint64_t>(std::max<int64_t>(most - least, 0)) + 1;
    return least + static_cast<int64_t>(below(choices));
  }
  int int_between(int least, int most) { return static_cast<int>(between(least, most)); }
  // From 1 to `most`, with every order of magnitude as likely as the next.
  int64_t magnitude(int64_t most) {
    const int top_bit = 63 - std::countl_zero<uint64_t>(std::max<int64_t>(most, 1));
    const int64_t least = int64_t{1} << between(0, top_bit);
    return between(least, std::min(most, 2 * least - 1));
  }
  bool one_in(int64_t n) { return between(1, n) == 1; }
  bool percent(int chance) { return below(100) < chance; }

  template <typename Range>
  const auto& pick(const Range& choices) {
    return choices[between(0, std::ssize(choices) - 1)];
  }
  template <typename Item>
  Item pick(std::initializer_list<Item> choices) {
    return choices.begin()[below(choices.size())];
  }
  template <typename Range>
  void shuffle(Range& items) {
    for (int64_t i = std::ssize(items) - 1; i > 0; --i) std::swap(items[i], items[between(0, i)]);
  }

 private:
  std::function<uint64_t()> engine_;
};

}  // namespace clf::test
