#include "streams/page_cache.hpp"

namespace clf::streams {
namespace {

constexpr int64_t least_window = 2 * page_size;
constexpr int64_t greatest_window = 512 << 10;
constexpr int64_t greatest_budget = 64 << 20;
constexpr size_t most_windows = 1 << 16;

}  // namespace

void PageCache::clear() {
  if (windows_.empty()) return;
  windows_.clear();
  fifo_.clear();
  held_ = 0;
  recent_.fill({});
}

void PageCache::make_room(int64_t length) {
  while (!fifo_.empty() && (held_ + length > budget_ || windows_.size() >= most_windows)) {
    if (evicted_.size() >= most_windows) evicted_.clear();
    evicted_.insert(fifo_.front());
    held_ -= windows_.extract(fifo_.front()).mapped().length;
    fifo_.pop_front();
    recent_.fill({});
  }
}

PageCache::View PageCache::find_or_fetch(const Span& span, int64_t offset, Prefetch prefetch) {
  const int64_t start = offset - (offset - span.offset) % least_window;
  const auto next = windows_.upper_bound(offset);
  int64_t wanted = start == span.offset ? 2 * wanted_at_span_end_ : 0;
  if (next != windows_.begin()) {
    const auto& [previous_start, previous] = *std::prev(next);
    if (offset < previous_start + previous.length) {
      return {previous_start, {previous.data.get(), static_cast<size_t>(previous.length)}};
    }
    if (previous_start + previous.length == start) wanted = 2 * previous.wanted;
  }
  if (prefetch == Prefetch::no) wanted = 0;
  // The windows of a reader who follows many rows at once must all fit.
  const int64_t fair = greatest_budget / 2 / (std::ssize(windows_) + 1);
  wanted = std::clamp(std::min(wanted, fair - fair % least_window), least_window, greatest_window);
  int64_t length = std::min(wanted, span.end() - start);
  if (next != windows_.end()) length = std::min(length, next->first - start);

  if (evicted_.erase(start) != 0) budget_ = std::min(greatest_budget, budget_ + 4 * length);
  make_room(length);
  Window window{std::make_unique_for_overwrite<std::byte[]>(length), length, wanted};
  const std::span bytes(window.data.get(), length);
  file_.read(start, bytes);
  check_pages(span, start - span.offset, bytes);

  wanted_at_span_end_ = start + length == span.end() ? wanted : 0;
  fifo_.push_back(start);
  windows_.emplace(start, std::move(window));
  held_ += length;
  return {start, bytes};
}

}  // namespace clf::streams
