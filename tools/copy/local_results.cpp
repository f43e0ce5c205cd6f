#include "tools/copy/local_results.hpp"

#include <fmt/core.h>

#include "base/file_time.hpp"
#include "tools/copy/paths.hpp"
#include "tools/copy/staged_mark.hpp"

namespace clf {

std::string LocalResults::reserve(const std::string& path, const Inode& source, bool shared) {
  const std::string real = real_local_path(path);
  const uint64_t id = source.id();
  const std::optional<Inode> file = changes_.look_up(real);
  // The mark is its own inverse, so it gives the time that the last staged copy got.
  const bool written = file && file->size > 0 && changes_.differs(real, *file) &&
                       !(shared && is_same_time(file->modified_ns, staged_mark(source.accessed_ns,
                                                                               Staged::out, real)));
  const MutexLock lock(mutex_);
  if (!written && reserved_.emplace(real, id).first->second == id) return path;
  for (int number = 1;; ++number) {
    std::string beside =
        number == 1 ? path + ".from-clf" : fmt::format("{}.from-clf.{}", path, number);
    if (!changes_.look_up(beside) && reserved_.emplace(real_local_path(beside), id).second)
      return beside;
  }
}

void LocalResults::note_copied(const std::string& path, const Inode& source) {
  Copy copy(real_local_path(path), source.id());
  const MutexLock lock(mutex_);
  copied_.insert(std::move(copy));
}

bool LocalResults::is_copied(const std::string& path, const Inode& source) {
  const Copy copy(real_local_path(path), source.id());
  const MutexLock lock(mutex_);
  return copied_.contains(copy);
}

void LocalResults::begin_stream(const std::string& path, const Inode& source) {
  Copy copy(real_local_path(path), source.id());
  const MutexLock lock(mutex_);
  if (begun_streams_.insert(std::move(copy)).second) return;
  throw Error(Code::io, fmt::format("the copy to {} broke off, and cannot be repeated, since a "
                                    "pipe or a device would get its first bytes twice",
                                    path));
}

}  // namespace clf
