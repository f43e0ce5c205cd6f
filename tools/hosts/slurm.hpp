// What clf asks of Slurm: the nodes of an allocation, and steps on them.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "tools/hosts/host_file.hpp"
#include "tools/process/mpiexec.hpp"

namespace clf {

// Tells a task the name by which Slurm knows its node.
inline constexpr auto node_name_variable = "SLURMD_NODENAME";

struct Allocation {
  std::string job;
  Hosts nodes;                    // In Slurm's order, with the job's tasks on each as its slots.
  bool only_this_host = false;    // It has one node, and this process is on it.
  std::vector<Hosts> components;  // The nodes of each part of a heterogeneous job. Otherwise empty.
};

// The allocation that this process is in.
std::optional<Allocation> current_allocation();

// The `wanted` hosts in the allocation's order and spelling. Throws if it lacks one.
Hosts within(const Allocation& allocation, const Hosts& wanted);

// Whether processes of the job may still exist.
bool is_job_alive(const std::string& job);

// Whether Slurm has signalled the job's processes to end, and so starts no more steps.
bool is_job_ending(const std::string& job);

// Sends a signal to the tasks that an srun of this job runs, since srun itself would answer SIGTERM
// by killing them. False if it has no step, as when it still waits for one.
bool signal_tasks_of(pid_t srun, int number);

// Starts steps in a job that is alive, which need not be this process's.
class JobSteps {
 public:
  explicit JobSteps(std::string job);
  // The words before a program that runs once on each node, beside any other step of the job. The
  // end of one task or node leaves the others running. A single node needs no list.
  std::vector<std::string> srun_words(const std::vector<std::string>& nodes,
                                      const HostListWriter& write_list) const;

 private:
  std::string job_;
  std::vector<Hosts> components_;
};

// Takes out of "NAME=value" entries what describes the current job or step. srun takes such
// variables for options, and mpiexec for a reason to launch through Slurm.
void forget_slurm_job(std::vector<std::string>& environment);

// Adds to "NAME=value" entries what keeps srun from ending a whole step when its connection to one
// node breaks.
void tolerate_broken_connections(std::vector<std::string>& environment);

// Sets this process's environment so that mpiexec reaches `hosts`, which are of the allocation and
// in its order, also if that is heterogeneous.
void prepare_mpiexec(const Allocation& allocation, const Hosts& hosts);

// Whether this process descends from a job script that neither traps nor ignores SIGTERM. When that
// signal ends the script, Slurm kills what it has left, without the usual grace period.
bool sigterm_ends_job_script();

}  // namespace clf
