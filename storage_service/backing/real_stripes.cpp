#include "storage_service/backing/real_stripes.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "base/checked.hpp"
#include "storage_service/disk/call_limits.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

// The largest page size of any host. The kernel drops only whole pages.
constexpr int64_t page_bound = int64_t{64} << 10;

// Calls move(file offset, bytes) for each stripe that `data` lies in, while that returns true.
template <typename Byte, typename Move>
void for_each_stripe(const StripeSet& stripes, int64_t offset, std::span<Byte> data, Move move) {
  while (!data.empty()) {
    const int64_t room = stripes.factor == 1 ? max_offset : stripes.unit - offset % stripes.unit;
    const int64_t length = std::min(room, std::ssize(data));
    if (!move(stripes.file_offset(offset), data.first(length))) return;
    offset += length;
    data = data.subspan(length);
  }
}

}  // namespace

int64_t StripeSet::file_offset(int64_t subfile_offset) const {
  return checked_add(checked_mul(subfile_offset / unit, unit * factor),
                     index * unit + subfile_offset % unit);
}

int64_t StripeSet::bytes_before(int64_t offset) const {
  const int64_t period = unit * factor;
  return offset / period * unit + std::clamp<int64_t>(offset % period - index * unit, 0, unit);
}

std::shared_ptr<const RealStripes::Opened> RealStripes::current() {
  const MutexLock lock(mutex_);
  if (!opened_) throw Error(Code::stale, failure_ ? failure_->what() : "the file is not open");
  return opened_;
}

void RealStripes::reopen(Descriptor file, const std::string& path, uint64_t file_system,
                         bool writable) {
  const int descriptor = file.get();
  const int32_t objects = writable ? lustre_objects_of(file, file_system) : 0;
  static CallLimits limits;  // All real files count as one file system.
  auto other = std::make_shared<const Opened>(
      Opened{descriptor, with_limits(adopt_local_file(std::move(file), path), limits), path,
             is_coherent(file_system), writable, file_system == FUSE_SUPER_MAGIC, objects});
  MutexLock lock(mutex_);
  if (!opened_) failure_.reset();
  // A coherent file keeps its descriptor, through which the next sync hears of failed write-back.
  if (!opened_ || writable > opened_->writable ||
      (writable == opened_->writable && !other->coherent))
    opened_.swap(other);
  lock.unlock();
  if (!other) return;
  hand_over(*other);
  refresh(0, max_offset);
}

void RealStripes::close_after(const Error& cause) {
  std::shared_ptr<const Opened> closed_after_unlocking;
  const MutexLock lock(mutex_);
  closed_after_unlocking.swap(opened_);
  failure_ = cause;
}

int64_t RealStripes::read(int64_t offset, std::span<std::byte> data) {
  const auto opened = current();
  int64_t done = 0;
  for_each_stripe(stripes_, offset, data, [&](int64_t in_file, std::span<std::byte> part) {
    const int64_t got = opened->file->read(in_file, part);
    done += got;
    return got == std::ssize(part);
  });
  return done;
}

// Lustre widens the first lock on an object to all of it. If two threads asked at once, the second
// would have that lock revoked.
void RealStripes::write_stripe(const Opened& opened, int64_t file_offset, ByteSpan data) {
  if (opened.lustre_objects > 0) {
    const MutexLock lock(first_writes_);
    if (written_objects_.insert(file_offset / stripes_.unit % opened.lustre_objects).second)
      return opened.file->write(file_offset, data);
  }
  opened.file->write(file_offset, data);
}

void RealStripes::write(int64_t offset, std::span<const std::byte> data) {
  const auto opened = current();
  for_each_stripe(stripes_, offset, data, [&](int64_t in_file, ByteSpan part) {
    write_stripe(*opened, in_file, part);
    return true;
  });
  written_ = true;
}

DiskFile::State RealStripes::state() {
  const State whole = whole_state();
  return {stripes_.bytes_before(whole.size), whole.modified_ns,
          whole.stored_bytes / stripes_.factor};
}

std::optional<std::pair<int64_t, int64_t>> RealStripes::next_stored(int64_t offset) {
  const auto opened = current();
  while (const auto extent = opened->file->next_stored(stripes_.file_offset(offset))) {
    const int64_t start = stripes_.bytes_before(extent->first);
    offset = stripes_.bytes_before(extent->second);
    if (start < offset) return std::pair(start, offset);
  }
  return std::nullopt;
}

void RealStripes::note_failure(const Error& failure) {
  const MutexLock lock(mutex_);
  if (!failure_) failure_ = failure;
}

// Closing any duplicate makes a network file system send its writes, and report their errors.
void RealStripes::hand_over(const Opened& opened) {
  if (!opened.writable) return;
  const MutexLock one_at_a_time(reporting_);
  const int duplicate = ::fcntl(opened.descriptor, F_DUPFD_CLOEXEC, 0);
  if (duplicate < 0) throw system_error("cannot flush " + opened.path, errno);
  if (::close(duplicate) != 0) note_failure(system_error("cannot write " + opened.path, errno));
}

void RealStripes::flush() {
  const auto opened = current();
  hand_over(*opened);
  // MooseFS would report the time of these writes a second later, over one that another host sets.
  if (written_.exchange(false) && opened->fuse) ::futimens(opened->descriptor, nullptr);
  const MutexLock lock(mutex_);
  if (failure_) throw Error(*failure_);
}

void RealStripes::sync() {
  const auto opened = current();
  MutexLock one_at_a_time(reporting_);
  try {
    if (opened->writable) opened->file->sync();
  } catch (const Error& error) {
    note_failure(error);
  }
  one_at_a_time.unlock();
  flush();
}

void RealStripes::refresh_size() {
  if (const auto opened = current(); !opened->coherent) revalidate(opened->descriptor);
}

void RealStripes::refresh(int64_t offset, int64_t size) {
  const auto opened = current();
  if (opened->coherent) return;
  hand_over(*opened);  // The kernel keeps dirty pages.
  const int64_t start = stripes_.file_offset(offset) / page_bound * page_bound;
  const int64_t length =
      size == max_offset ? 0 : stripes_.file_offset(offset + size - 1) + page_bound - start;
  ::posix_fadvise(opened->descriptor, start, length, POSIX_FADV_DONTNEED);
  refresh_size();
}

void RealStripes::resize_whole(const RealSize& size) {
  const auto opened = current();
  refresh_size();
  DiskFile& file = *opened->file;
  if (size.reserve) file.allocate(size.size);
  if (!size.reserve || file.state().size < size.size) file.resize(size.size);
  flush();
}

}  // namespace clf
