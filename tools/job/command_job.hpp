// The job of `clf exec`: the user's own launcher line or script.
#pragma once

#include <string>
#include <vector>

#include "tools/job/job.hpp"

namespace clf {

class CommandJob : public Job {
 public:
  explicit CommandJob(std::vector<std::string> command);

  std::optional<Mpiexec> mpiexec() const override { return mpiexec_; }
  bool is_script() const override;
  void prepare(const DataDirectory& directory, const JobService& service,
               const StartOptions& options) override;
  int run(const std::string& config_path, bool all) const override;

 private:
  std::vector<std::string> command_;
  std::optional<Mpiexec> mpiexec_;  // If the command is a launcher whose dialect clf speaks.
  ForkMode fork_mode_ = ForkMode::direct;
  // Keeps the service up for the last checkpoint of a command whose `clf exec` was killed.
  int lifeline_ = -1;
};

}  // namespace clf
