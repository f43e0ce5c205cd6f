// What `clf run --stage-in` and `--stage-out` do: copies a job's files into clf and out again.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/job/claims.hpp"
#include "tools/job/inputs.hpp"
#include "tools/job/other_writers.hpp"
#include "tools/job/outputs.hpp"
#include "tools/service/job_service.hpp"
#include "tools/terminal/command_line.hpp"

namespace clf {

inline constexpr Option stage_in_option{
    "stage-in", "PATH",
    "copy PATH into clf before the job, under the same name or as in PATH=clf:NAME; repeatable"};
inline constexpr Option stage_out_option{
    "stage-out", "PATH",
    "copy PATH out of clf after the job, from the same name or as in PATH=clf:NAME; repeatable"};

struct StagingPlan {
  std::vector<StagedPath> inputs;
  std::vector<StagedPath> outputs;
  bool all = false;  // The program's own names go to clf.
};

// Reads the two options. Throws unless every input can be read and every output has a place that
// can be written. Changes nothing, and needs no service.
StagingPlan plan_staging(const Arguments& arguments);

class JobStaging {
 public:
  // Copies the inputs in. If that throws, the job should not start.
  JobStaging(const StagingPlan& plan, const JobService& service, std::string config_path);

  // Call it however the job has ended. It restarts daemons that have died, and only SIGINT and
  // SIGQUIT stop it. True if all outputs are copied and will survive power loss; the files that go
  // with a temporary service are then named. Otherwise it has reported why and copied what it
  // could, and the service's data must be kept. Never throws.
  bool copy_out();

 private:
  bool copy_outputs();
  bool check_inputs();
  bool may_delete_service();
  void clean_up(bool copied);

  const JobService& service_;
  std::string config_path_;
  bool has_outputs_;
  JobInputs inputs_;
  JobOutputs outputs_;
  std::optional<JobClaims> claims_;        // If the job stages anything, or has --all.
  std::optional<InputWatch> input_watch_;  // If other jobs can reach its inputs.
};

}  // namespace clf
