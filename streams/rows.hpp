// The NB and CB segments: rows that hold a block of every VP, and are accessed collectively.
#pragma once

#include <map>
#include <optional>

#include "streams/page_cache.hpp"
#include "streams/vp_range.hpp"

namespace clf::streams {

// What the ranks agreed on: every VP moves `size` bytes at `position`.
struct UniformAccess {
  int64_t position = 0;
  int64_t size = 0;
  bool strided = false;  // On any rank.
};

// The state is the same on every rank, except `spans_` and the buffer's bytes, so all ranks make
// the same MPI calls. Collective functions leave their failures with the group.
class Rows {
 public:
  Rows(ErrorPropagatingGroup& group, MpiFile& file, PageCache& cache, const VpRange& vp_range,
       const Header& header, std::vector<Span> spans);

  const Segments& segments() const { return segments_; }
  int64_t length() const { return segments_.length(); }
  bool has_unwritten_row() const { return dirty_; }
  // False if a gap before the access would take too many zeros, or the file would be too large.
  bool can_write(const UniformAccess& access) const;

  // Collective. The pieces start at `data`, `stride` apart.
  Mode write(const UniformAccess& access, const std::byte* data, size_t stride);
  // Collective. The streams must have the bytes.
  Mode read(const UniformAccess& access, std::byte* data, size_t stride);
  // Collective.
  void flush();
  // Counts collective reads of the file.
  int64_t fetches() const { return fetches_; }

  // Independent. At least one byte of a local VP's stream from `position`, which is below
  // length(). Valid until the next call here or on the cache.
  ByteSpan bytes_at(int64_t vp, int64_t position);

  std::vector<Span> take_spans();

 private:
  bool is_whole_nb_row(const UniformAccess& access) const;
  // A null `data` stands for zeros.
  void write_buffered(int64_t position, int64_t size, const std::byte* data, size_t stride);
  void buffer_row(const Row& row, bool with_contents);
  void grow_to(int64_t length);
  // These move this rank's slice of the row, as it lies in the file.
  void store(const Row& row, const std::byte* slice);
  void fetch(const Row& row, std::byte* slice);
  void verify(const Row& row, std::span<std::byte> slice);
  int64_t slice_offset(const Row& row) const {
    return row.file_offset + vp_range_.first * row.width;
  }
  const Span& span_at(const Row& row, int64_t offset);

  ErrorPropagatingGroup& group_;
  MpiFile& file_;
  PageCache& cache_;
  VpRange vp_range_;
  Segments segments_;
  int64_t unchecked_end_;
  std::map<int64_t, Span> spans_;  // By file offset; those that reach into this rank's slices.
  Span unchecked_;
  // The collective buffer: this rank's blocks of the row that starts at `buffered_row_`, a whole
  // block apart however little the row holds.
  std::unique_ptr<std::byte[]> buffer_;
  int64_t buffer_size_ = 0;
  std::optional<int64_t> buffered_row_;
  bool dirty_ = false;
  int64_t fetches_ = 0;
};

}  // namespace clf::streams
