// Which names in clf the jobs of one service stage, and for which local files. Relative names start
// at the root of clf, so jobs in different directories may mean different files by one name.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "rdma_transport/descriptor.hpp"
#include "tools/staged_path.hpp"

namespace clf {

struct Claim {
  bool input = false;
  std::string name;
  std::string local;          // Absolute, and through no link.
  std::string absolute_name;  // At which the job finds the file too, with --all. May be empty.

  // The local file that `path` in clf stands for, if the claim covers it.
  std::optional<std::string> local_path_of(const std::string& path) const;
  // No job can mean another file by such a name.
  bool is_absolute() const { return name == absolute_name; }
};

// For `name`, which is one of the two that `path` has.
Claim claim_of(const StagedPath& path, const std::string& name, bool input, bool all);

// A running job's record in the service's directory. It counts while this object holds its lock.
class JobClaims {
 public:
  // Needs a ControlFile::StagingTurn. `path` is the job's file with the suffix ".claims".
  JobClaims(std::string path, const std::vector<Claim>& own);

  // Those of the other jobs that are running now.
  std::vector<Claim> running() const;
  // Those of all other jobs that have run at any time since this one began.
  std::vector<Claim> concurrent() const;
  void withdraw() { lock_ = Descriptor(); }

 private:
  std::vector<std::string> running_records() const;

  std::string path_;
  Descriptor lock_;
};

}  // namespace clf
