#include "storage_service/libclf/file_description.hpp"

#include <fmt/format.h>

#include <limits>
#include <unordered_map>

#include "base/checked.hpp"
#include "storage_service/client/list_io.hpp"
#include "storage_service/libclf/boundary.hpp"

namespace clf {
namespace {

// Far above the system's descriptors, so that mixing the two up gives EBADF and not a wrong file.
// For the same reason a number comes again only when all others have had their turn.
constexpr int first_descriptor = 1 << 30;

struct Table {
  Mutex mutex;
  std::unordered_map<int, std::shared_ptr<FileDescription>> files GUARDED_BY(mutex);
  int next GUARDED_BY(mutex) = first_descriptor;
};

// Never destroyed: other threads and exit handlers may still call us.
Table& table() {
  static auto* const instance = new Table;
  return *instance;
}

}  // namespace

FileDescription::FileDescription(std::shared_ptr<Client> client, Ticket ticket, int flags)
    : file_(std::move(client), std::move(ticket),
            {.readable = (flags & O_ACCMODE) != O_WRONLY,
             .writable = (flags & O_ACCMODE) != O_RDONLY}),
      synchronous_((flags & O_SYNC) != 0),
      view_(file_.whole()) {}

View FileDescription::current_view() {
  const MutexLock lock(view_mutex_);
  return view_;
}

template <typename Transfer>
int64_t FileDescription::access(std::optional<int64_t> view_offset, Transfer transfer) {
  if (view_offset) {
    require(*view_offset >= 0, "the offset is negative");
    return transfer(current_view(), *view_offset);
  }
  const MutexLock lock(position_mutex_);
  const int64_t count = transfer(current_view(), position_);
  position_ += count;
  return count;
}

int64_t FileDescription::read(const Memory& target, std::optional<int64_t> view_offset) {
  return access(view_offset,
                [&](const View& view, int64_t offset) { return file_.read(view, offset, target); });
}

int64_t FileDescription::write(const Memory& source, std::optional<int64_t> view_offset) {
  return access(view_offset, [&](const View& view, int64_t offset) {
    file_.write(view, offset, source);
    if (synchronous_) file_.sync();
    return source.size();
  });
}

int64_t FileDescription::read_list(const Memory& target, std::span<const Range> ranges) {
  return clf::read_list(file_, current_view(), ranges, target);
}

int64_t FileDescription::write_list(const Memory& source, std::span<const Range> ranges) {
  clf::write_list(file_, current_view(), ranges, source);
  if (synchronous_) file_.sync();
  return source.size();
}

int64_t FileDescription::seek(int64_t offset, int whence) {
  require(whence == SEEK_SET || whence == SEEK_CUR || whence == SEEK_END,
          "whence is not SEEK_SET, SEEK_CUR or SEEK_END");
  const MutexLock lock(position_mutex_);
  if (whence == SEEK_CUR) offset = checked_add(offset, position_);
  if (whence == SEEK_END) offset = checked_add(offset, current_view().to_view_offset(file_.size()));
  require(offset >= 0, "the position would be negative");
  position_ = offset;
  return offset;
}

void FileDescription::set_view(int64_t displacement, const FallsSet& pattern, int64_t period) {
  require(!pattern.empty(), "the view has no bytes");
  if (period < pattern.upper() - pattern.lower()) {
    throw Error(Code::illegal_view,
                fmt::format("the view's pattern spans {} bytes, but repeats every {}",
                            pattern.upper() - pattern.lower(), period));
  }
  View view = file_.make_view(displacement, pattern, period);
  const MutexLock position_lock(position_mutex_);
  const MutexLock view_lock(view_mutex_);
  view_ = std::move(view);
  position_ = 0;
}

int add_descriptor(std::shared_ptr<FileDescription> file) {
  Table& open = table();
  const MutexLock lock(open.mutex);
  int descriptor = 0;
  do {
    descriptor = open.next;
    open.next = descriptor == std::numeric_limits<int>::max() ? first_descriptor : descriptor + 1;
  } while (open.files.contains(descriptor));
  open.files.emplace(descriptor, std::move(file));
  return descriptor;
}

std::shared_ptr<FileDescription> find_descriptor(int descriptor) {
  Table& open = table();
  const MutexLock lock(open.mutex);
  const auto found = open.files.find(descriptor);
  if (found == open.files.end()) {
    throw Error(Code::bad_mode, fmt::format("{} is not an open descriptor of libclf", descriptor));
  }
  return found->second;
}

void remove_descriptor(int descriptor) {
  // This reference lets the file end after the table is unlocked.
  const std::shared_ptr<FileDescription> file = find_descriptor(descriptor);
  Table& open = table();
  const MutexLock lock(open.mutex);
  open.files.erase(descriptor);
}

}  // namespace clf
