// Puts a script for the test hosts into a job of the stand-ins for Slurm's commands.
#pragma once

#include <string>

namespace clf::harness {

// What the script starts with. `nodes` has commas between the names.
inline std::string in_slurm_job(int job, const std::string& nodes) {
  return "unset HYDRA_LAUNCHER HYDRA_LAUNCHER_EXEC; export PATH='" CLF_SOURCE_DIR
         "/tests/tools/hosts/slurm':$PATH SLURM_JOB_ID=" +
         std::to_string(job) + " SLURM_JOB_NODELIST=" + nodes + " SLURM_NODELIST=" + nodes + "; ";
}

}  // namespace clf::harness
