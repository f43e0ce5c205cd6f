// The job of `clf run`: one program, whose launcher, hosts and library clf chooses.
#pragma once

#include <string>
#include <vector>

#include "tools/job/job.hpp"

namespace clf {

class ProgramJob : public Job {
 public:
  // `command` is the program and its arguments. Forks, so construct it before any thread starts.
  ProgramJob(int ranks, std::vector<std::string> command);

  std::optional<Mpiexec> mpiexec() const override { return mpiexec_; }
  void prepare(const DataDirectory& directory, const JobService& service,
               const StartOptions& options) override;
  int run(const std::string& config_path, bool all) const override;

 private:
  // The hosts that get ranks, and how many. Empty if all run on this host.
  Hosts place_ranks(const DataDirectory& directory, const StartOptions& options) const;

  int ranks_;
  std::vector<std::string> command_;
  Preload preload_ = default_preload();
  Mpiexec mpiexec_;
  std::string host_file_;  // Empty if all ranks run on this host.
  ForkMode fork_mode_ = ForkMode::direct;
};

}  // namespace clf
