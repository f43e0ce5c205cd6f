#include "tools/job/program_job.hpp"

#include <algorithm>
#include <cstdlib>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/hosts/host_session.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"

namespace clf {

ProgramJob::ProgramJob(int ranks, std::vector<std::string> command)
    : ranks_(ranks), command_(std::move(command)) {
  if (std::ranges::count(command_, ":") != 0) {
    throw Error(Code::invalid_argument,
                "mpiexec cannot pass the argument \":\" to a program; put the call in a script");
  }
  std::string& program = command_.front();
  const std::string path = locate_program(program);
  // A name in PATH is left for each host to find.
  if (!find_program(program)) program = path;
  const LinkedMpi linked = find_linked_mpi(path);
  const bool told = linked.kind == LinkedMpi::Kind::shared;
  if (told) preload_ = with_context(program, [&] { return preload_for(linked.mpi); });
  mpiexec_ = told && preload_ == Preload::mpi ? mpiexec_for(linked) : default_mpiexec();
  // Throws if the library is missing.
  preload_variables(preload_, "");
}

Hosts ProgramJob::place_ranks(const DataDirectory& directory, const StartOptions& options) const {
  Hosts hosts = options.offered_hosts();
  const Placement placement = read_placement(directory).value_or(Placement());
  const bool in_batch_job = options.allocation || !options.batch_nodes.empty();
  // Ranks must not run on the nodes of a service's Slurm job from outside that job.
  if (hosts.empty() && !in_batch_job && placement.slurm_job.empty()) hosts = placement.hosts;
  if (hosts.empty()) return hosts;
  hosts = spread_ranks(hosts, ranks_);
  if (const auto cause = why_out_of_reach(directory, hosts)) throw Error(Code::unreachable, *cause);
  // mpiexec would wait for ever for a host that it cannot reach.
  if (!options.allocation && !std::ranges::all_of(hosts, is_this_host, &Host::name))
    HostSession(directory, Placement(), mpiexec_).check(hosts);
  return hosts;
}

void ProgramJob::prepare(const DataDirectory& directory, const JobService& service,
                         const StartOptions& options) {
  const Hosts hosts = place_ranks(directory, options);
  if (hosts.empty()) return;
  std::string text;
  for (const Host& host : hosts) text += mpiexec_.host_line(host.name, host.slots);
  host_file_ = service.job_file(".hosts");
  write_whole_file(host_file_, text, IfExists::replace);
  if (!options.allocation) return;
  prepare_mpiexec(*options.allocation, hosts);
  fork_mode_ = ForkMode::detached;
}

int ProgramJob::run(const std::string& config_path, bool all) const {
  std::vector<std::string> words = mpiexec_.job_words(ranks_, host_file_);
  const Variables variables = rank_variables(preload_, config_path, all);
  if (preload_ == Preload::mpi) {
    export_variables(variables);
  } else {
    // For the ranks alone: this library would load MPI into mpiexec and what it launches through.
    for (const auto& [name, value] : variables)
      words.insert(words.begin() + 1, {"-genv", name, value});
  }
  if (!host_file_.empty()) {
    // The first two would be a second list of hosts. The last makes srun warn, since mpiexec has it
    // start one proxy on each node.
    for (const char* name : {"HYDRA_HOST_FILE", "I_MPI_HYDRA_HOST_FILE", "SLURM_NTASKS_PER_NODE"})
      ::unsetenv(name);
  }
  words.insert(words.end(), command_.begin(), command_.end());
  // Open MPI's mpiexec dies of SIGQUIT without waiting for its ranks.
  return run_program(words, fork_mode_,
                     mpiexec_.family == Mpiexec::Family::open_mpi ? Keeping::kept : Keeping::none);
}

}  // namespace clf
