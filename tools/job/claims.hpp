// Which names in clf the jobs of one service stage, and for which local files. Relative names start
// at the root of clf, so jobs in different directories may mean different files by one name.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/descriptor.hpp"
#include "tools/job/staged_path.hpp"

namespace clf {

// A job's declaration that `name` in clf stands for its local input or output `local`.
struct NameClaim {
  bool input = false;
  std::string name;
  std::string local;          // Absolute, and through no link.
  std::string absolute_name;  // The file's absolute name in clf, with --all. May be empty.

  // The local file that `path` in clf stands for, if the claim covers it.
  std::optional<std::string> local_path_of(const std::string& path) const;
  bool covers(const std::string& path) const { return local_path_of(path).has_value(); }
  // Whether `name` is the local file's absolute path, which means that file to every job.
  bool is_absolute() const { return name == absolute_name; }
};

// The claim on `name`, which is `path`'s name or its alias.
NameClaim claim_of(const StagedPath& path, const std::string& name, bool input, bool all);

// Whether one of the `claims` is for an output, and covers `path` in clf.
bool is_output(const std::string& path, const std::vector<NameClaim>& claims);

// The other jobs of a service that have run at any time since one began.
struct ConcurrentJobs {
  std::vector<NameClaim> claims;
  // The working directories of those with --all, which may write any name without staging it.
  std::set<std::string> directories;

  bool empty() const { return claims.empty() && directories.empty(); }
  // One of the `directories` that is not this process's.
  std::optional<std::string> foreign_directory() const;
};

// A running job's record in the service's directory. Other jobs heed it while it is locked.
class JobClaims {
 public:
  // `path` is the job's file with the suffix ".claims". Needs ControlLock::stage_in, unless `own`
  // is empty.
  JobClaims(std::string path, const std::vector<NameClaim>& own, bool all);

  // The claims of the other jobs that are running now.
  std::vector<NameClaim> running() const;
  ConcurrentJobs concurrent() const;
  void withdraw() { lock_ = Descriptor(); }

 private:
  std::vector<std::string> running_records() const;

  std::string path_;
  Descriptor lock_;
};

}  // namespace clf
