// Buffers that have been drained, and serve reads for as long as the real file stays the same.
// They are files without a name, so they end with the server.
#pragma once

#include <list>
#include <memory>
#include <optional>

#include "base/mutex.hpp"
#include "storage_service/backing/real_stripes.hpp"

namespace clf {

// Safe for any number of threads.
class DrainedCopies {
 public:
  // Evicts the oldest copies while they take more than `max_bytes` in all.
  void add(const StripeSet& stripes, std::shared_ptr<DiskFile> file, int64_t max_bytes);
  // A copy serves reads once it is told the identity of the file at its path.
  void confirm(const StripeSet& stripes, const std::optional<RealIdentity>& identity);
  // Null unless there is a copy of what `real` holds now.
  std::shared_ptr<DiskFile> find(const StripeSet& stripes, RealStripes& real);
  void drop(const StripeSet& stripes);
  // On any device, since hosts number those differently.
  void drop_all_of(uint64_t inode);
  // False if there is none.
  bool evict_oldest();

 private:
  struct Copy {
    StripeSet stripes;
    std::shared_ptr<DiskFile> file;
    int64_t bytes = 0;
    std::optional<RealIdentity> identity;
  };
  using Copies = std::list<Copy>;

  Mutex mutex_;  // Copies are closed after unlocking, since freeing their space takes long.
  Copies copies_ GUARDED_BY(mutex_);  // The oldest first.
};

}  // namespace clf
