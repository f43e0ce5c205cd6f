#include "storage_service/metadata/job_uses.hpp"

#include <algorithm>

namespace clf {
namespace {

// A `clf exec` that is killed never takes its sums.
constexpr size_t max_jobs = 1024;
constexpr size_t max_cause = 8192;

void add_to(int64_t& sum, int64_t more) {
  sum += std::clamp<int64_t>(more, 0, INT64_MAX - sum);
}

}  // namespace

void JobUses::add(uint64_t job, const JobUse& use) {
  const MutexLock lock(mutex_);
  const auto found = std::ranges::find(jobs_, job, &std::pair<uint64_t, JobUse>::first);
  if (found == jobs_.end()) {
    jobs_.emplace_front(job, JobUse());
  } else {
    jobs_.splice(jobs_.begin(), jobs_, found);
  }
  if (jobs_.size() > max_jobs) jobs_.pop_back();
  JobUse& sums = jobs_.front().second;
  for (const auto sum : {&JobUse::direct_opens, &JobUse::buffered_opens, &JobUse::stored_opens,
                         &JobUse::passed_opens, &JobUse::bytes_written, &JobUse::bytes_read}) {
    add_to(sums.*sum, use.*sum);
  }
  if (sums.cause.empty()) sums.cause = use.cause.substr(0, max_cause);
}

JobUse JobUses::take(uint64_t job) {
  const MutexLock lock(mutex_);
  const auto found = std::ranges::find(jobs_, job, &std::pair<uint64_t, JobUse>::first);
  if (found == jobs_.end()) return {};
  JobUse sums = std::move(found->second);
  jobs_.erase(found);
  return sums;
}

}  // namespace clf
