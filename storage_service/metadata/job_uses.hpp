// The sums that `clf exec` reports at its end, for each job that is running.
#pragma once

#include <list>
#include <utility>

#include "base/mutex.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// Safe for any number of threads.
class JobUses {
 public:
  void add(uint64_t job, const JobUse& use);
  JobUse take(uint64_t job);

 private:
  Mutex mutex_;
  std::list<std::pair<uint64_t, JobUse>> jobs_ GUARDED_BY(mutex_);  // The latest to report first.
};

}  // namespace clf
