// The shared file pointers of the groups that have a file open.
//
// Each is a small file, pointers/FILE.INDEX.GROUP, so that it outlasts the server's process. It is
// never synced: when the host restarts, the clients give it up. The file has one record for each
// caller, with that caller's last step, so one write both moves the pointer and notes who did.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "base/mutex.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/protocol/subfile_requests.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Safe for any number of threads.
class SharedPointers {
 public:
  // `directory` is the server's.
  SharedPointers(Disk& disk, const std::string& directory);

  // Returns the value before the step.
  int64_t advance(SubfileId subfile, const PointerStep& step, const Requester& requester);
  void drop(SubfileId subfile, uint64_t group);
  // Drops all pointers of the subfile, also those of groups that died without closing.
  void drop_all(SubfileId subfile);

 private:
  class Pointer;

  std::shared_ptr<Pointer> find(const std::string& name);
  void drop(const std::string& name);

  Disk& disk_;
  std::string directory_;
  Mutex mutex_;
  std::map<std::string, std::shared_ptr<Pointer>> loaded_ GUARDED_BY(mutex_);
};

}  // namespace clf
