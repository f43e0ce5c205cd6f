#include "storage_service/access/chunk.hpp"

#include <algorithm>
#include <utility>

#include "falls_core/cut.hpp"

namespace clf {
namespace {

// The steps and members of one evaluation, besides twice what it may copy from a list. A client
// ends a chunk where a quarter as many are spent, so a window seldom has to be narrowed.
constexpr int64_t base_budget = 16'384;
// After a range with fewer bytes the next is twice as long, which crosses any gap in few steps.
constexpr int64_t few_bytes = 4096;
// The evaluations that a request gets: enough to cross the largest file twice, and more as it finds
// bytes.
constexpr int64_t free_evaluations = 256;
constexpr int64_t bytes_per_evaluation = 32;

}  // namespace

Chunk::Chunk(const Requester& requester, SubfileProjection projection, int64_t description_size,
             Range range, std::span<std::byte> data)
    : requester_(&requester),
      projection_(std::move(projection)),
      rest_(range),
      data_(data),
      budget_(base_budget + 2 * std::min(description_size, std::ssize(data))) {
  if (projection_.evaluated()) known_ = {projection_.bytes, max_offset};
}

void Chunk::look_ahead(int64_t upper) {
  int64_t reach = std::clamp(reach_, upper - rest_.lower, rest_.length());
  for (bool narrowed = false;; narrowed = true) {
    if (++evaluations_ > free_evaluations + taken_ / bytes_per_evaluation) {
      throw Error(Code::limit,
                  "a request's view and subfile take too much work to intersect for the few bytes "
                  "that they share");
    }
    if (auto found = projection_.within({rest_.lower, rest_.lower + reach}, budget_)) {
      reach_ = narrowed ? reach : found->size() < few_bytes ? 2 * reach : reach / 2;
      known_ = {std::move(*found), rest_.lower + reach};
      return;
    }
    // A common period saves work only in a range that holds it twice.
    reach = std::exchange(tried_all_, true) ? (reach + 1) / 2 : rest_.length();
  }
}

ChunkFragment Chunk::take(int64_t upper) {
  upper = std::min(upper, rest_.upper);
  if (failed_ || upper <= rest_.lower) return {{}, {}, this};
  if (known_.upper < upper) look_ahead(upper);
  upper = std::min(upper, known_.upper);
  FallsSet offsets = cut(known_.offsets, rest_.lower, upper);
  if (offsets.size() > std::ssize(data_) - taken_) {
    throw Error(Code::malformed, "a request's projection names more bytes than its length");
  }
  const auto data = data_.subspan(taken_, offsets.size());
  taken_ += offsets.size();
  rest_.lower = upper < rest_.upper ? next_from(upper) : upper;
  return {std::move(offsets), data, this};
}

std::vector<ChunkFragment> take_fragments(std::span<Chunk* const> chunks, int64_t upper) {
  std::vector<ChunkFragment> fragments;
  for (Chunk* chunk : chunks) {
    try {
      if (ChunkFragment fragment = chunk->take(upper); !fragment.data.empty())
        fragments.push_back(std::move(fragment));
    } catch (const std::exception&) {
      chunk->fail(current_error());
    }
  }
  return fragments;
}

// Skips uncovered subfile offsets from `offset` on, as far as that is cheap.
int64_t Chunk::next_from(int64_t offset) const {
  const int64_t index = known_.offsets.index_of(offset);
  return index < known_.offsets.size() ? known_.offsets.offset_of(index)
                                       : projection_.skip_gap(known_.upper);
}

}  // namespace clf
