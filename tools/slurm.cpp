#include "tools/slurm.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <sstream>

#include "falls_core/error.hpp"
#include "storage_service/config/text.hpp"
#include "tools/programs.hpp"
#include "tools/subprocess.hpp"
#include "tools/waiting.hpp"

namespace clf {
namespace {

constexpr std::chrono::seconds query_patience{60};

std::string variable(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

std::string slurm_program(const std::string& name) {
  const std::optional<std::string> path = find_program(name);
  if (!path) throw Error(Code::not_found, fmt::format("Slurm's {} is not in PATH", name));
  return *path;
}

// Returns its output, which an error quotes.
std::string query(std::vector<std::string> words) {
  const std::string name = words.front();
  words.front() = slurm_program(name);
  std::vector<std::string> environment = environment_without_romio();
  // A user's filters would hide jobs.
  std::erase_if(environment, [](const std::string& entry) { return entry.starts_with("SQUEUE_"); });
  Subprocess program(words, environment, Tie::to_caller);
  if (!wait_until([&] { return program.status().has_value(); }, query_patience)) {
    throw Error(Code::timed_out, name + " does not answer");
  }
  if (program.status() == 0) return program.output();
  throw Error(Code::io, fmt::format("{} failed: {}", name, trim(program.output())));
}

// "2(x3),1" stands for 2, 2, 2 and 1.
std::vector<int> tasks_per_node(size_t nodes) {
  std::vector<int> counts;
  std::istringstream items(variable("SLURM_TASKS_PER_NODE"));
  for (std::string item; std::getline(items, item, ',');) {
    const size_t mark = item.find("(x");
    const size_t repeats = mark == item.npos ? 1 : std::strtoul(&item[mark + 2], nullptr, 10);
    counts.insert(counts.end(), std::min(repeats, nodes + 1), std::atoi(item.c_str()));
  }
  // Within a step the variable describes that step, which may have fewer nodes.
  if (counts.size() != nodes) counts.assign(nodes, 1);
  return counts;
}

}  // namespace

std::optional<Allocation> current_allocation() {
  const std::string list = variable("SLURM_JOB_NODELIST");
  Allocation allocation{.job = variable("SLURM_JOB_ID"),
                        .only_this_host = list == variable("SLURMD_NODENAME")};
  if (allocation.job.empty() || list.empty()) return std::nullopt;
  const std::vector<std::string> names =
      allocation.only_this_host ? std::vector{list}
                                : split_words(query({"scontrol", "show", "hostnames", list}));
  const std::vector<int> tasks = tasks_per_node(names.size());
  for (size_t i = 0; i < names.size(); ++i) allocation.nodes.push_back({names[i], tasks[i]});
  return allocation;
}

Hosts within(const Allocation& allocation, const Hosts& wanted) {
  Hosts hosts;
  for (const Host& host : wanted) {
    if (find_host(allocation.nodes, host.name) != nullptr) continue;
    throw Error(Code::not_found,
                fmt::format("{} is not a node of Slurm job {}", host.name, allocation.job));
  }
  for (const Host& node : allocation.nodes) {
    const Host* host = find_host(wanted, node.name);
    if (host != nullptr) hosts.push_back({node.name, host->slots, host->servers});
  }
  return hosts;
}

bool is_job_alive(const std::string& job) {
  if (job == variable("SLURM_JOB_ID")) return true;
  try {
    return !trim(query({"squeue", "--noheader", "--format=%i", "--jobs=" + job,
                        "--states=running,suspended,stopped,configuring"}))
                .empty();
  } catch (const Error& error) {
    // Slurm forgets a job some minutes after its end.
    if (std::string_view(error.what()).find("Invalid job id") == std::string_view::npos) throw;
    return false;
  }
}

std::vector<std::string> srun_words(const std::string& job, const std::string& node) {
  return {
      slurm_program("srun"), "--jobid=" + job, "--nodelist=" + node, "--nodes=1",  "--ntasks=1",
      "--overlap",           "--whole",        "--cpu-bind=none",    "--mpi=none", "--input=none",
      "--export=ALL",        "--chdir=/",      "--job-name=clfd"};
}

bool describes_slurm_job(const std::string& variable) {
  for (const char* access : {"SLURM_CONF", "SLURM_JWT", "SLURM_WORKING_CLUSTER"}) {
    if (variable.starts_with(access)) return false;
  }
  return variable.starts_with("SLURM_") || variable.starts_with("SRUN_");
}

}  // namespace clf
