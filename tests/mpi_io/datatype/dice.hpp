// Seeded draws that are the same with every standard library. A copy repeats the original's draws.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <initializer_list>
#include <iterator>

namespace clf::test {

class Dice {
 public:
  explicit Dice(uint64_t seed) : state_(scramble(seed)) {}

  // SplitMix64's mixing function.
  static uint64_t scramble(uint64_t value) {
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
  }

  uint64_t bits() { return scramble(state_ += 0x9e3779b97f4a7c15); }
  // Both ends are included, and a range that ends before it starts gives `least`.
  int64_t between(int64_t least, int64_t most) {
    const auto choices = static_cast<uint64_t>(std::max<int64_t>(most - least, 0)) + 1;
    return least + static_cast<int64_t>(bits() % choices);
  }
  // From 1 to `most`, with every order of magnitude as likely as the next.
  int64_t magnitude(int64_t most) {
    const int top_bit = 63 - std::countl_zero<uint64_t>(std::max<int64_t>(most, 1));
    const int64_t least = int64_t{1} << between(0, top_bit);
    return between(least, std::min(most, 2 * least - 1));
  }
  bool one_in(int64_t n) { return between(1, n) == 1; }

  template <typename Range>
  const auto& pick(const Range& choices) {
    return choices[between(0, std::ssize(choices) - 1)];
  }
  template <typename Item>
  Item pick(std::initializer_list<Item> choices) {
    return choices.begin()[between(0, std::ssize(choices) - 1)];
  }
  template <typename Range>
  void shuffle(Range& items) {
    for (int64_t i = std::ssize(items) - 1; i > 0; --i) std::swap(items[i], items[between(0, i)]);
  }

 private:
  uint64_t state_;
};

}  // namespace clf::test
