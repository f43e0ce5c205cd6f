// The real files that an I/O server has open, by the ids that clients have given them.
#pragma once

#include <map>
#include <memory>

#include "storage_service/access/subfile.hpp"
#include "storage_service/backing/backed_file.hpp"

namespace clf {

// Opens of the same stripes share one of these, and so its locks and its buffer.
struct AttachedFile {
  AttachedFile(std::chrono::milliseconds lock_timeout, std::unique_ptr<BackedFile> backed)
      : file(*backed), subfile(lock_timeout, std::move(backed)) {}

  BackedFile& file;
  Subfile subfile;
  bool written = false;  // Whether any open was for writing. The table's mutex guards it.
};

// Safe for any number of threads. Files are closed after unlocking, which can take long.
class Attachments {
 public:
  // A connection, or null for an attachment that outlasts its connection.
  using Owner = const void*;

  Attachments(BufferStore& store, IoCounters& counters, std::chrono::milliseconds lock_timeout)
      : store_(store), counters_(counters), lock_timeout_(lock_timeout) {}

  // Makes a new one unless another open has these stripes. Throws Code::busy for a writer whose
  // stripes differ from another writer's, since the two would not share their locks.
  std::shared_ptr<AttachedFile> share(const StripeSet& stripes, const RealFile& real);
  void add(SubfileId id, std::shared_ptr<AttachedFile> file, Owner owner);
  // Both give null for an id that is not attached.
  std::shared_ptr<AttachedFile> find(SubfileId id) const;
  std::shared_ptr<AttachedFile> remove(SubfileId id);
  std::vector<std::shared_ptr<AttachedFile>> remove_all_of(Owner owner);

 private:
  struct Entry {
    std::shared_ptr<AttachedFile> file;
    Owner owner = nullptr;
  };

  BufferStore& store_;
  IoCounters& counters_;
  const std::chrono::milliseconds lock_timeout_;
  mutable Mutex mutex_;
  std::map<SubfileId, Entry> by_id_ GUARDED_BY(mutex_);
  std::map<StripeSet, std::weak_ptr<AttachedFile>> by_stripes_ GUARDED_BY(mutex_);
};

}  // namespace clf
