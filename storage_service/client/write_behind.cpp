#include "storage_service/client/write_behind.hpp"

#include <utility>

#include "falls_core/builder.hpp"
#include "storage_service/view_io/view_state.hpp"

namespace clf {
namespace {

constexpr int64_t capacity = int64_t{4} << 20;
constexpr size_t max_extents = 16'384;
// From here on a request costs less than another copy.
constexpr int64_t max_absorbed = int64_t{256} << 10;

}  // namespace

WriteBehind::WriteBehind(File& file, View view) : file_(file), view_(std::move(view)) {}

bool WriteBehind::absorb(int64_t view_offset, const Memory& source) {
  const FallsSet& bytes = view_.state().bytes();
  const int64_t length = source.size();
  // An access that is out of range must be refused now, by the file.
  if (length == 0 || length > max_absorbed || bytes.order() != Order::ascending ||
      view_offset < 0 || view_offset > bytes.size() - length ||
      bytes.offset_of(view_offset + length - 1) >= max_file_size) {
    return false;
  }
  const MutexLock lock(mutex_);
  if (used_ + length > capacity || extents_.size() >= max_extents) send();
  if (!log_) log_ = std::make_unique_for_overwrite<std::byte[]>(capacity);
  gather(source, 0, {&log_[used_], static_cast<size_t>(length)});
  const int64_t place = std::exchange(used_, used_ + length);

  if (!extents_.empty()) {
    auto& [start, last] = *extents_.rbegin();
    if (start + last.length == view_offset && last.place + last.length == place) {
      last.length += length;
      return true;
    }
  }
  forget({view_offset, view_offset + length});
  extents_.emplace(view_offset, Extent{length, place});
  return true;
}

void WriteBehind::forget(Range view_offsets) {
  auto it = extents_.lower_bound(view_offsets.lower);
  if (it != extents_.begin()) --it;
  while (it != extents_.end() && it->first < view_offsets.upper) {
    auto& [start, extent] = *it;
    if (const int64_t beyond = start + extent.length - view_offsets.upper; beyond > 0) {
      extents_.emplace(view_offsets.upper, Extent{beyond, extent.place + extent.length - beyond});
    }
    extent.length = std::min(extent.length, view_offsets.lower - start);
    it = extent.length > 0 ? std::next(it) : extents_.erase(it);
  }
}

void WriteBehind::flush_conflicting(Range view_offsets, bool write) {
  const MutexLock lock(mutex_);
  const auto after = write ? extents_.lower_bound(view_offsets.upper) : extents_.end();
  if (after == extents_.begin()) return;
  const auto& [start, extent] = *std::prev(after);
  if (start + extent.length > view_offsets.lower) send();
}

void WriteBehind::flush() {
  const MutexLock lock(mutex_);
  send();
}

void WriteBehind::send() {
  if (extents_.empty()) return;
  FallsBuilder offsets;
  FallsBuilder places;
  for (const auto& [start, extent] : extents_) {
    offsets.add_segment(start, extent.length);
    places.add_segment(extent.place, extent.length);
  }
  const FallsSet wanted = offsets.finish();
  const Memory source = Memory::at(log_.get(), places.finish());
  if (wanted.dense()) {
    file_.write(view_, wanted.lower(), source);
  } else {
    file_.write(view_.part(wanted), 0, source);
  }
  extents_.clear();
  used_ = 0;
}

}  // namespace clf
