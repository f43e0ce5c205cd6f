// Chooses the local name for each file that is staged out, so that it replaces no other result.
#pragma once

#include <map>
#include <set>
#include <string>

#include "base/mutex.hpp"
#include "tools/copy/local_changes.hpp"

namespace clf {

// Safe for any number of threads. Its records are kept when a stage-out is retried.
class LocalResults {
 public:
  explicit LocalResults(const LocalChanges& changes) : changes_(changes) {}

  // Where the file `source` in clf can go: `path`, or else a new name beside it. `shared` says that
  // another job may have staged it out meanwhile.
  std::string reserve(const std::string& path, const Inode& source, bool shared);
  // Both take the path that was given to reserve(), or that of a pipe or device.
  void note_copied(const std::string& path, const Inode& source);
  bool is_copied(const std::string& path, const Inode& source);
  // Throws the second time, since a pipe or device cannot take back the bytes of a broken copy.
  void begin_stream(const std::string& path, const Inode& source);

 private:
  using Copy = std::pair<std::string, uint64_t>;  // A real path, and the id of its source.

  const LocalChanges& changes_;
  Mutex mutex_;
  std::map<std::string, uint64_t> reserved_ GUARDED_BY(mutex_);  // The source of each real path.
  std::set<Copy> copied_ GUARDED_BY(mutex_);
  std::set<Copy> begun_streams_ GUARDED_BY(mutex_);
};

}  // namespace clf
