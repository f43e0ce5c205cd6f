// What clf asks of Slurm: the nodes of an allocation, and steps on them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/host_file.hpp"

namespace clf {

struct Allocation {
  std::string job;
  Hosts nodes;                  // In Slurm's order, with the job's tasks on each as its slots.
  bool only_this_host = false;  // It has one node, and this process is on it.
};

// The allocation that this process is in.
std::optional<Allocation> current_allocation();

// The `wanted` hosts in the allocation's order and spelling. Throws if it lacks one.
Hosts within(const Allocation& allocation, const Hosts& wanted);

// Whether processes of the job may still exist.
bool is_job_alive(const std::string& job);

// The words before a program that runs once on `node`, beside any other step of the job.
std::vector<std::string> srun_words(const std::string& job, const std::string& node);

// Whether "NAME=value" describes the current job or step. srun takes such variables for options,
// and mpiexec for a reason to launch through Slurm.
bool describes_slurm_job(const std::string& variable);

}  // namespace clf
