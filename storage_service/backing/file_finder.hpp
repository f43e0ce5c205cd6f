// Opens the file that a client means, and proves that it is the same one. A path such as /tmp/out
// names another file on each host, and device numbers differ between hosts.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <tuple>

#include "base/mutex.hpp"
#include "storage_service/backing/served_paths.hpp"
#include "storage_service/protocol/real_requests.hpp"

namespace clf {

struct FoundFile {
  Descriptor file;
  RealIdentity identity;  // As this host sees it.
  bool is_drain_target = false;
};

// Safe for any number of threads.
class FileFinder {
 public:
  explicit FileFinder(const ServedPaths& served) : served_(served) {}

  // Nothing if it needs a better proof. Throws if it finds no file, or another one.
  std::optional<FoundFile> find(const Attachment& attachment);

 private:
  FoundFile open(const RealFile& file) const;
  bool is_proved(const Attachment& attachment, const FoundFile& found);

  const ServedPaths& served_;
  Mutex mutex_;
  // The boot and the device of a client's host, and the device that is the same on this one.
  std::set<std::tuple<uint64_t, uint64_t, uint64_t>> probed_ GUARDED_BY(mutex_);
};

}  // namespace clf
