#include "falls_core/unite.hpp"

#include <bit>
#include <numeric>

#include "falls_core/builder.hpp"
#include "falls_core/cursor.hpp"

namespace clf {
namespace {

class Bitmap {
 public:
  // An extra word at the end avoids edge cases.
  explicit Bitmap(int64_t bits) : words_(bits / word_bits + 2) {}

  void mark(uint64_t first, uint64_t length) {
    const uint64_t last = first + length;
    uint64_t* word = &words_[first / word_bits];
    uint64_t* const last_word = &words_[last / word_bits];
    uint64_t mask = all << (first % word_bits);
    if (word < last_word) {
      *word++ |= mask;
      std::fill(word, last_word, all);
      mask = all;
    }
    *last_word |= mask & ~(all << (last % word_bits));
  }

  void mark_run(uint64_t first, const Falls& run) {
    int64_t count = run.count;
    const uint64_t length = run.length;
    const uint64_t stride = run.stride;
    if (count > 1 && stride < word_bits) {
      // Several pieces fit in a word: mark them at once.
      const int64_t per_word = static_cast<int64_t>(word_bits / stride);
      uint64_t pattern = 0;
      for (int64_t i = 0; i < per_word; ++i) pattern |= ~(all << length) << (i * stride);
      for (; count >= per_word; count -= per_word, first += per_word * stride) {
        const uint64_t shift = first % word_bits;
        words_[first / word_bits] |= pattern << shift;
        words_[first / word_bits + 1] |= (pattern >> 1) >> (word_bits - 1 - shift);
      }
    }
    for (; count > 0; --count, first += stride) mark(first, length);
  }

  void flip(uint64_t bit) { words_[bit / word_bits] ^= uint64_t{1} << (bit % word_bits); }
  bool blank() const {
    return std::reduce(words_.begin(), words_.end(), uint64_t{0}, std::bit_or()) == 0;
  }

  // The first bit from `from` on that equals `value`, or the number of bits if none does.
  int64_t find(int64_t from, bool value) const {
    const uint64_t invert = value ? 0 : all;
    size_t index = from / word_bits;
    uint64_t word = (words_[index] ^ invert) & (all << (from % word_bits));
    while (word == 0 && ++index < words_.size()) word = words_[index] ^ invert;
    return static_cast<int64_t>(index * word_bits) + (word == 0 ? 0 : std::countr_zero(word));
  }

 private:
  static constexpr uint64_t word_bits = 64;
  static constexpr uint64_t all = ~uint64_t{0};

  std::vector<uint64_t> words_;
};

// The stride of the run in the middle of the set; 0 if that is a single piece.
int64_t typical_stride(const FallsSet& set) {
  const FallsSet* level = &set;
  while (level->list().empty()) {
    const Falls& falls = level->members()[level->member_holding(level->size() / 2)];
    if (!falls.nested()) return falls.stride;
    level = &falls.inner;
  }
  return 0;
}

// Whether each byte of the `length` from `lower` on is in an odd number of the sets, and so in at
// least one. That is so if the edges of all pieces and of the whole cancel in pairs.
//
// Flipping each edge a second time, `stride` further on, does not change whether all cancel: the
// first that is left over still is. But the edges within a run of that stride then cancel one
// another, so the run takes four flips however long it is.
bool covered_odd_times(std::span<const FallsSet> sets, int64_t lower, int64_t length,
                       int64_t stride) {
  Bitmap edges(length + 2 * stride);
  const auto flip_piece = [&](int64_t first, int64_t size) {
    edges.flip(first);
    edges.flip(first + size);
  };
  const auto flip_run = [&](int64_t first, int64_t size, int64_t count) {
    flip_piece(first, size);
    if (stride != 0) flip_piece(first + count * stride, size);
  };
  flip_run(0, length, 1);
  for (const FallsSet& set : sets) {
    for_each_run(Cursor(set), [&](int64_t origin, const Falls& run) {
      const int64_t first = origin + run.left - lower;
      if (run.stride == stride) return flip_run(first, run.length, run.count);
      for (int64_t i = 0; i < run.count; ++i) flip_run(first + i * run.stride, run.length, 1);
    });
  }
  return edges.blank();
}

}  // namespace

std::optional<FallsSet> unite(std::span<const FallsSet> sets, int64_t max_pieces) {
  int64_t lower = max_offset;
  int64_t upper = -max_offset;
  int64_t bytes = 0;
  for (const FallsSet& set : sets) {
    if (set.empty()) continue;
    lower = std::min(lower, set.lower());
    upper = std::max(upper, set.upper());
    bytes += set.size();
  }
  if (lower >= upper) return FallsSet();

  // The usual case: the ranks of a collective partition a window.
  if (bytes == upper - lower && max_pieces > 0 &&
      covered_odd_times(sets, lower, bytes,
                        typical_stride(*std::ranges::max_element(sets, {}, &FallsSet::size))))
    return FallsSet::segment(lower, bytes);

  Bitmap bitmap(upper - lower);
  for (const FallsSet& set : sets) {
    for_each_run(Cursor(set), [&](int64_t origin, const Falls& run) {
      bitmap.mark_run(origin + run.left - lower, run);
    });
  }
  FallsBuilder out;
  for (int64_t first = 0; first < upper - lower;) {
    if (--max_pieces < 0) return std::nullopt;
    const int64_t last = bitmap.find(first, false);
    out.add_segment(lower + first, last - first);
    first = bitmap.find(last, true);
  }
  return out.finish();
}

}  // namespace clf
