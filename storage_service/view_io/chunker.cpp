#include "storage_service/view_io/chunker.hpp"

#include <algorithm>

#include "falls_core/cut.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {
namespace {

// Bounds the time and memory that one chunk of an unevaluated projection takes.
constexpr int64_t chunk_budget = 4096;
constexpr int64_t page_size = 4096;

}  // namespace

Chunker::Chunker(ViewState& view, size_t subfile_index, const FallsSet& subfile, Range access)
    : view_(view.bytes()),
      subfile_(subfile),
      projection_(view.projection(subfile_index, subfile, access)),
      rest_(access) {}

bool Chunker::may_touch(const ViewState& view, const FallsSet& subfile, Range access) {
  const Range in_file = offsets_spanned(view.bytes(), access);
  return subfile.index_of(in_file.lower) < subfile.index_of(in_file.upper);
}

int64_t Chunker::subfile_end() const {
  return subfile_.index_of(view_.offset_of(rest_.upper - 1) + 1);
}

int64_t Chunker::to_subfile_offset(int64_t view_offset) const {
  return subfile_.index_of(view_.offset_of(view_offset));
}

// The next view offsets that lie on the subfile: at most `bytes`, and none only at the end.
FallsSet Chunker::upcoming(int64_t bytes) {
  if (projection_->subfile_side.evaluated()) {
    const FallsSet& all = projection_->view_side;
    const int64_t first = all.index_of(rest_.lower);
    return slice(all, first, std::min(first + bytes, all.index_of(rest_.upper)));
  }
  reach_ = std::max(reach_, std::min(bytes, rest_.length()));
  for (bool narrowed = false; rest_.length() > 0;) {
    const Range ahead{rest_.lower, rest_.lower + std::min(reach_, rest_.length())};
    const auto found = project(view_, subfile_, offsets_spanned(view_, ahead), chunk_budget);
    if (!found) {
      reach_ = std::max<int64_t>(ahead.length() / 2, 1);
      narrowed = true;
    } else if (found->size() < bytes && ahead.upper < rest_.upper && !narrowed) {
      reach_ *= 2;
    } else if (found->empty()) {
      rest_.lower = ahead.upper;
    } else {
      return slice(*found, 0, std::min(bytes, found->size()));
    }
  }
  return {};
}

int64_t Chunker::most_bytes() const {
  if (!projection_->subfile_side.evaluated()) return rest_.length();
  const FallsSet& all = projection_->view_side;
  return all.index_of(rest_.upper) - all.index_of(rest_.lower);
}

bool Chunker::has_more() {
  return projection_->subfile_side.evaluated() ? most_bytes() > 0 : !upcoming(1).empty();
}

bool Chunker::fits_one_chunk(int64_t bytes) const {
  Chunker ahead = *this;
  const FallsSet first = ahead.upcoming(bytes + 1);
  if (!first.empty()) ahead.rest_.lower = first.upper();
  return first.size() <= bytes && !ahead.has_more();
}

// Shortens a chunk, by no more than half, so that the next starts a window, or else a block or a
// page. The ranks of a collective then end their chunks at the same places, and windows are served
// whole.
int64_t Chunker::aligned_length(const FallsSet& offsets, int64_t length, int64_t alignment) const {
  const int64_t following = to_subfile_offset(offsets.offset_of(length));
  for (const int64_t unit : {alignment, cache_block_size, page_size}) {
    const int64_t boundary = subfile_.offset_of(following / unit * unit);
    const int64_t shorter = offsets.index_of(view_.index_of(boundary));
    if (2 * shorter >= length) return shorter;
  }
  return length;
}

std::optional<Chunker::Chunk> Chunker::next(const Limits& limits) {
  // One byte more shows where the following chunk would start.
  FallsSet offsets = upcoming(limits.bytes + 1);
  if (offsets.empty()) return std::nullopt;
  if (offsets.size() > limits.bytes) {
    offsets = slice(offsets, 0, aligned_length(offsets, limits.bytes, limits.alignment));
  }

  rest_.lower = offsets.upper();
  const Range range{to_subfile_offset(offsets.lower()), to_subfile_offset(offsets.upper() - 1) + 1};
  return Chunk{std::move(offsets), range};
}

}  // namespace clf
