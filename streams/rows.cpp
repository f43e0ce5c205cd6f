#include "streams/rows.hpp"

#include "streams/batch.hpp"

namespace clf::streams {
namespace {

constexpr int64_t cb_row_size = 1 << 20;
constexpr int64_t most_zeros = 1 << 30;
// Each NB row of a gap takes a collective write, however small it is.
constexpr int64_t most_zero_rows = 1024;

// Makes rows large enough to be worth a collective call, and blocks a multiple of a small first
// piece, so that such pieces do not straddle them.
int64_t choose_cb_block(int64_t vps, int64_t piece) {
  const int64_t block = std::max<int64_t>(8, cb_row_size / vps);
  if (piece <= block) return block - block % piece;
  return std::max(block, std::min<int64_t>(piece, 256));
}

}  // namespace

Rows::Rows(ErrorPropagatingGroup& group, MpiFile& file, PageCache& cache, const VpRange& vp_range,
           const Header& header, std::vector<Span> spans)
    : group_(group),
      file_(file),
      cache_(cache),
      vp_range_(vp_range),
      segments_(header.segments),
      unchecked_end_(header.unchecked_end) {
  for (Span& span : spans) {
    const Row row = segments_.row_at(span.offset / segments_.vps);
    require(span.end() <= row.file_offset + segments_.vps * row.width, "a span crosses rows");
    const int64_t slice = slice_offset(row);
    if (span.end() <= slice || span.offset >= slice + vp_range_.count * row.width) continue;
    const int64_t offset = span.offset;
    spans_.emplace(offset, std::move(span));
  }
}

bool Rows::can_write(const UniformAccess& access) const {
  return access.position - length() <= most_zeros / segments_.vps &&
         access.position + access.size <= max_size / segments_.vps;
}

bool Rows::is_whole_nb_row(const UniformAccess& access) const {
  return !access.strided && access.position % access.size == 0 &&
         (access.size == segments_.nb_block || length() == 0) &&
         (access.position - length()) / access.size <= most_zero_rows &&
         (access.position < segments_.nb_length || segments_.cb_block == 0);
}

Mode Rows::write(const UniformAccess& access, const std::byte* data, size_t stride) {
  const bool direct = is_whole_nb_row(access);
  if (direct) {
    segments_.nb_block = access.size;
  } else if (access.position + access.size > length() && segments_.cb_block == 0) {
    segments_.cb_block = choose_cb_block(segments_.vps, access.size);
  }
  if (access.position > length()) write_buffered(length(), access.position - length(), nullptr, 0);
  if (!direct) {
    write_buffered(access.position, access.size, data, stride);
    return Mode::cb;
  }
  flush();
  buffered_row_.reset();
  grow_to(access.position + access.size);
  store(segments_.row_at(access.position), data);
  return Mode::nb;
}

void Rows::write_buffered(int64_t position, int64_t size, const std::byte* data, size_t stride) {
  for (int64_t done = 0; done < size;) {
    const Row row = segments_.row_at(position + done);
    const int64_t skip = position + done - row.start;
    const int64_t part = std::min(size - done, row.block - skip);
    const int64_t fetches_before = fetches_;
    buffer_row(row, skip > 0 || part < row.width);
    // A page may hold bytes of two ranks, and a row that widens moves every slice.
    if (fetches_ != fetches_before) group_.barrier();
    group_.attempt([&] {
      if (vp_range_.count == 0) return;
      std::byte* const to = &buffer_[skip];
      if (data != nullptr) {
        return copy_pieces(to, row.block, data + done, stride, part, vp_range_.count);
      }
      for (int64_t vp = 0; vp < vp_range_.count; ++vp) std::memset(to + vp * row.block, 0, part);
    });
    dirty_ = true;
    done += part;
    grow_to(position + done);
  }
}

void Rows::grow_to(int64_t length) {
  if (length <= segments_.length()) return;
  if (segments_.cb_block == 0) {
    segments_.nb_length = length;
  } else {
    segments_.cb_length = length - segments_.nb_length;
  }
}

Mode Rows::read(const UniformAccess& access, std::byte* data, size_t stride) {
  if (is_whole_nb_row(access)) {
    if (buffered_row_ == access.position) flush();
    fetch(segments_.row_at(access.position), data);
    return Mode::nb;
  }
  for (int64_t done = 0; done < access.size;) {
    const Row row = segments_.row_at(access.position + done);
    const int64_t skip = access.position + done - row.start;
    const int64_t part = std::min(access.size - done, row.width - skip);
    buffer_row(row, true);
    group_.attempt([&] {
      if (vp_range_.count == 0) return;
      copy_pieces(data + done, stride, &buffer_[skip], row.block, part, vp_range_.count);
    });
    done += part;
  }
  return Mode::cb;
}

void Rows::buffer_row(const Row& row, bool with_contents) {
  if (buffered_row_ == row.start) return;
  flush();
  buffered_row_ = row.start;
  group_.attempt([&] {
    if (vp_range_.count * row.block <= buffer_size_) return;
    buffer_ = std::make_unique_for_overwrite<std::byte[]>(vp_range_.count * row.block);
    buffer_size_ = vp_range_.count * row.block;
  });
  if (!with_contents) return;
  fetch(row, buffer_.get());
  if (row.width == row.block) return;
  group_.attempt([&] {
    for (int64_t vp = vp_range_.count - 1; vp > 0; --vp) {
      std::memmove(&buffer_[vp * row.block], &buffer_[vp * row.width], row.width);
    }
  });
}

void Rows::flush() {
  if (!dirty_) return;
  dirty_ = false;
  const Row row = segments_.row_at(*buffered_row_);
  if (row.width < row.block) {
    buffered_row_.reset();
    group_.attempt([&] {
      for (int64_t vp = 1; vp < vp_range_.count; ++vp) {
        std::memmove(&buffer_[vp * row.width], &buffer_[vp * row.block], row.width);
      }
    });
  }
  store(row, buffer_.get());
  // This call may go on to widen the row, over the slice that a slower rank has yet to write.
  if (row.width < row.block) group_.barrier();
}

void Rows::store(const Row& row, const std::byte* slice) {
  const ByteSpan bytes =
      group_.failure() ? ByteSpan() : ByteSpan(slice, vp_range_.count * row.width);
  const int64_t offset = slice_offset(row);
  group_.attempt([&] {
    cache_.clear();
    spans_.erase(spans_.lower_bound(row.file_offset),
                 spans_.lower_bound(row.file_offset + segments_.vps * row.width));
    if (!bytes.empty()) spans_.emplace(offset, span_of(offset, bytes));
  });
  file_.write_all(offset, bytes, vp_range_.max_count * row.width);
}

void Rows::fetch(const Row& row, std::byte* slice) {
  const std::span bytes(slice, group_.failure() ? 0 : vp_range_.count * row.width);
  ++fetches_;
  file_.read_all(slice_offset(row), bytes, vp_range_.max_count * row.width);
  group_.attempt([&] { verify(row, bytes); });
}

// If the writer divided the VPs differently, the slice may start and end inside a checksummed page.
// Those two pages are read whole, through the cache.
void Rows::verify(const Row& row, std::span<std::byte> slice) {
  for (int64_t offset = slice_offset(row); !slice.empty();) {
    const Span& span = span_at(row, offset);
    const int64_t at = offset - span.offset;
    int64_t size = std::min(std::ssize(slice), span.length - at);
    const bool ends_with_span = at + size == span.length;
    if (at % page_size == 0 && (ends_with_span || size >= page_size)) {
      if (!ends_with_span) size -= size % page_size;
      check_pages(span, at, slice.first(size));
    } else {
      size = std::min(size, page_size - at % page_size);
      std::memcpy(slice.data(), cache_.at(span, offset, Prefetch::no).data(), size);
    }
    slice = slice.subspan(size);
    offset += size;
  }
}

const Span& Rows::span_at(const Row& row, int64_t offset) {
  const auto next = spans_.upper_bound(offset);
  if (next != spans_.begin() && offset < std::prev(next)->second.end()) {
    return std::prev(next)->second;
  }
  require(offset < unchecked_end_, "a row has no checksums");
  unchecked_.offset = slice_offset(row);
  unchecked_.length = vp_range_.count * row.width;
  return unchecked_;
}

ByteSpan Rows::bytes_at(int64_t vp, int64_t position) {
  const Row row = segments_.row_at(position);
  const int64_t skip = position - row.start;
  const size_t size = row.width - skip;
  if (buffered_row_ == row.start) return {&buffer_[vp * row.block + skip], size};
  const int64_t offset = slice_offset(row) + vp * row.width + skip;
  const ByteSpan bytes = cache_.at(span_at(row, offset), offset, Prefetch::yes);
  return bytes.first(std::min(size, bytes.size()));
}

std::vector<Span> Rows::take_spans() {
  std::vector<Span> spans;
  spans.reserve(spans_.size());
  for (auto& [offset, span] : spans_) spans.push_back(std::move(span));
  spans_.clear();
  return spans;
}

}  // namespace clf::streams
