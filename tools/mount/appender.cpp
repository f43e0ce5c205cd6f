#include "tools/mount/appender.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "base/error.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

constexpr int max_lost_locks = 8;

}  // namespace

int64_t Appender::append(ByteSpan bytes) {
  std::optional<int64_t> offset;
  int lost_locks = 0;
  bool was_unreachable = false;
  while (true) {
    // Appenders lock the last byte that a file can have.
    auto lock = file_.lock_intervals(FallsSet::segment(max_file_size - 1, 1), true);
    try {
      offset = find_offset(bytes, offset);
      file_.write(file_.whole(), *offset, Memory::contiguous(bytes.data(), std::ssize(bytes)));
      return *offset;
    } catch (const Error& error) {
      if (error.code() == Code::timed_out) throw;
      const bool held = try_unlock(*lock);
      if (error.code() == Code::unreachable) {
        if (std::exchange(was_unreachable, true)) throw;
        // Only a call without a lock connects again to a server that has not been restarted.
        file_.size();
      } else if (held || ++lost_locks == max_lost_locks) {
        throw;
      }
    }
  }
}

bool Appender::try_unlock(File::Lock& lock) {
  try {
    file_.unlock(lock);
    return true;
  } catch (const Error&) {
    return false;
  }
}

// A write that was interrupted may have landed in whole or in part, and other mounts may have
// appended since.
int64_t Appender::find_offset(ByteSpan bytes, std::optional<int64_t> interrupted_at) {
  const int64_t end = file_.size();
  if (!interrupted_at || end <= *interrupted_at) return end;
  const bool same_offset = has_only_parts_of(bytes, *interrupted_at);
  spdlog::warn("an append to {} at {} was interrupted by the loss of a server. {}",
               shown_name("clf:" + file_.ticket().path), *interrupted_at,
               same_offset
                   ? "The bytes there are taken for its own, and not for equal ones of "
                     "another mount"
                   : "It is repeated after another client's bytes; a part may be left there");
  return same_offset ? *interrupted_at : end;
}

// Whether each byte at `offset` is ours or zero. An unwritten one is in a hole or beyond the end.
bool Appender::has_only_parts_of(ByteSpan bytes, int64_t offset) {
  std::vector<std::byte> found(bytes.size());
  file_.read(file_.whole(), offset, Memory::contiguous(found.data(), std::ssize(found)));
  return std::ranges::equal(found, bytes, [](std::byte stored, std::byte own) {
    return stored == own || stored == std::byte{0};
  });
}

}  // namespace clf
