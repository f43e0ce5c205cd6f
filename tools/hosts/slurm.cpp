#include "tools/hosts/slurm.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <map>
#include <sstream>

#include "base/error.hpp"
#include "base/text.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/subprocess.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

constexpr std::chrono::seconds slurm_timeout{60};
constexpr auto live_states = "running,suspended,stopped,configuring";
constexpr auto extra_arguments = "HYDRA_LAUNCHER_EXTRA_ARGS";

std::string slurm_program(const std::string& name) {
  const std::optional<std::string> path = find_program(name);
  if (!path) throw Error(Code::not_found, fmt::format("Slurm's {} is not in PATH", name));
  return *path;
}

// Runs a Slurm command and returns its output. If it fails, the error quotes the output.
std::string query(std::vector<std::string> words) {
  const std::string name = words.front();
  words.front() = slurm_program(name);
  std::vector<std::string> environment = environment_without_preload();
  // A user's filters would hide jobs.
  std::erase_if(environment, [](const std::string& entry) { return entry.starts_with("SQUEUE_"); });
  Subprocess program(words, environment, Lifetime::ends_with_caller);
  if (!wait_until([&] { return program.status().has_value(); }, slurm_timeout)) {
    throw Error(Code::timed_out, name + " does not answer");
  }
  if (program.status() == 0) return program.output();
  throw Error(Code::io, fmt::format("{} failed: {}", name, trim(program.output())));
}

// "2(x3),1" stands for 2, 2, 2 and 1.
std::vector<int> tasks_per_node(const std::string& text, size_t nodes) {
  std::vector<int> counts;
  std::istringstream items(text);
  for (std::string item; std::getline(items, item, ',');) {
    const size_t mark = item.find("(x");
    const size_t repeats = mark == item.npos ? 1 : std::strtoul(&item[mark + 2], nullptr, 10);
    counts.insert(counts.end(), std::min(repeats, nodes + 1), std::atoi(item.c_str()));
  }
  // Within a step the variable describes that step, which may have fewer nodes.
  if (counts.size() != nodes) counts.assign(nodes, 1);
  return counts;
}

Hosts expand_nodes(const std::string& list, const std::string& tasks_text) {
  const std::vector<std::string> names =
      list == variable(node_name_variable)
          ? std::vector{list}
          : split_words(query({"scontrol", "show", "hostnames", list}));
  const std::vector<int> tasks = tasks_per_node(tasks_text, names.size());
  Hosts nodes;
  for (size_t i = 0; i < names.size(); ++i) nodes.push_back({names[i], tasks[i]});
  return nodes;
}

std::vector<Hosts> own_components() {
  std::vector<Hosts> components;
  for (int i = 0; i < std::atoi(variable("SLURM_HET_SIZE").c_str()); ++i) {
    const auto of_component = [&](const char* name) {
      return variable(fmt::format("{}_HET_GROUP_{}", name, i));
    };
    const std::string list = of_component("SLURM_JOB_NODELIST");
    if (list.empty()) return {};
    components.push_back(expand_nodes(list, of_component("SLURM_TASKS_PER_NODE")));
  }
  return components;
}

// The index of the component that has the node, or components.size() if none has.
size_t component_of(const std::vector<Hosts>& components, const std::string& node) {
  const auto has_node = [&](const Hosts& nodes) { return find_host(nodes, node) != nullptr; };
  return std::ranges::find_if(components, has_node) - components.begin();
}

// A word for each component of the job that is in one of `states`.
std::vector<std::string> job_fields(const std::string& job, const std::string& format,
                                    const std::string& states) {
  try {
    return split_words(query({"squeue", "--noheader", "--sort=i", "--format=" + format,
                              "--jobs=" + job, "--states=" + states}));
  } catch (const Error& error) {
    // Slurm forgets a job some minutes after its end.
    if (std::string_view(error.what()).find("Invalid job id") == std::string_view::npos) throw;
    return {};
  }
}

// The ids of the steps in `job` that an srun on this host has started.
std::vector<std::string> steps_of(pid_t srun, const std::string& job) {
  const auto short_name = [](const std::string& host) { return host.substr(0, host.find('.')); };
  constexpr std::string_view id_label = "StepId=";
  constexpr std::string_view srun_label = "SrunHost:Pid=";
  std::vector<std::string> steps;
  std::string id;
  for (const std::string& word : split_words(query({"scontrol", "show", "step", job}))) {
    if (word.starts_with(id_label)) id = word.substr(id_label.size());
    if (!word.starts_with(srun_label) || !word.ends_with(fmt::format(":{}", srun))) continue;
    const std::string host = word.substr(srun_label.size(), word.rfind(':') - srun_label.size());
    if (short_name(host) == short_name(own_name())) steps.push_back(id);
  }
  return steps;
}

}  // namespace

std::optional<Allocation> current_allocation() {
  Allocation allocation{.job = variable("SLURM_JOB_ID")};
  if (allocation.job.empty()) return std::nullopt;
  allocation.components = own_components();
  for (const Hosts& component : allocation.components) {
    for (const Host& node : component) {
      if (find_host(allocation.nodes, node.name) == nullptr) allocation.nodes.push_back(node);
    }
  }
  if (!allocation.nodes.empty()) return allocation;
  const std::string list = variable("SLURM_JOB_NODELIST");
  if (list.empty()) return std::nullopt;
  allocation.nodes = expand_nodes(list, variable("SLURM_TASKS_PER_NODE"));
  allocation.only_this_host = list == variable(node_name_variable);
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
  return job == variable("SLURM_JOB_ID") || !job_fields(job, "%i", live_states).empty();
}

bool is_job_ending(const std::string& job) {
  return !job_fields(job, "%i", "completing").empty();
}

bool signal_tasks_of(pid_t srun, int number) {
  const std::string job = variable("SLURM_JOB_ID");
  if (job.empty()) return false;
  // Slurm has then signalled the tasks itself, and refuses to do so again.
  if (is_job_ending(job)) return true;
  const std::vector<std::string> steps = steps_of(srun, job);
  for (const std::string& step : steps)
    query({"scancel", fmt::format("--signal={}", number), step});
  return !steps.empty();
}

JobSteps::JobSteps(std::string job) : job_(std::move(job)) {
  if (job_ == variable("SLURM_JOB_ID")) {
    components_ = own_components();
  } else if (const auto lists = job_fields(job_, "%N", live_states); lists.size() > 1) {
    for (const std::string& list : lists) components_.push_back(expand_nodes(list, ""));
  }
}

// A colon starts the options for the next component, and all share the program after the last.
std::vector<std::string> JobSteps::srun_words(const std::vector<std::string>& nodes,
                                              const HostListWriter& write_list) const {
  std::map<size_t, std::vector<std::string>> by_component;
  for (const std::string& node : nodes)
    by_component[component_of(components_, node)].push_back(node);
  std::vector words{slurm_program("srun")};
  for (const auto& [component, names] : by_component) {
    if (words.size() > 1) words.emplace_back(":");
    const std::string count = std::to_string(names.size());
    words.insert(
        words.end(),
        {"--jobid=" + job_, "--nodelist=" + (names.size() == 1 ? names[0] : write_list(names)),
         "--nodes=" + count, "--ntasks=" + count, "--overlap", "--whole", "--cpu-bind=none",
         "--mpi=none", "--input=none", "--export=ALL", "--chdir=/", "--job-name=clfd"});
    // The site's KillOnBadExit and WaitTime would end all tasks after one.
    words.insert(words.end(), {"--no-kill", "--kill-on-bad-exit=0", "--wait=0"});
    if (component < components_.size()) words.push_back(fmt::format("--het-group={}", component));
  }
  return words;
}

void forget_slurm_job(std::vector<std::string>& environment) {
  std::erase_if(environment, [](const std::string& entry) {
    for (const char* access : {"SLURM_CONF", "SLURM_JWT", "SLURM_WORKING_CLUSTER"}) {
      if (entry.starts_with(access)) return false;
    }
    // Newer versions of Slurm set mpiexec's launcher, and an option that ssh would refuse.
    return entry.starts_with("SLURM_") || entry.starts_with("SRUN_") ||
           entry == "HYDRA_BOOTSTRAP=slurm" || entry == "HYDRA_LAUNCHER=slurm" ||
           entry == "HYDRA_RMK=slurm" ||
           (entry.starts_with(extra_arguments) && entry.find("--external-launcher") != entry.npos);
  });
}

// --no-kill does not cover that, and no other option does. srun makes its one exception for --pty,
// which it tells by this variable, and without that option nothing connects to the port.
void tolerate_broken_connections(std::vector<std::string>& environment) {
  environment.emplace_back("SLURM_PTY_PORT=0");
}

// mpiexec knows nothing of components, and gives srun one list of nodes. Options that follow take
// its place, and a colon starts those of the next component.
void prepare_mpiexec(const Allocation& allocation, const Hosts& hosts) {
  std::string launcher = variable("HYDRA_LAUNCHER");
  if (launcher.empty()) launcher = variable("HYDRA_BOOTSTRAP");
  if (allocation.components.empty() || (!launcher.empty() && launcher != "slurm")) return;
  std::map<size_t, std::vector<std::string>> nodes;
  for (const Host& host : hosts)
    nodes[component_of(allocation.components, host.name)].push_back(host.name);
  std::vector<std::string> parts;
  parts.reserve(nodes.size());
  for (const auto& [component, names] : nodes) {
    parts.push_back(fmt::format("{0} --het-group={1} --nodelist={2} --nodes={3} --ntasks={3}",
                                variable(extra_arguments), component, fmt::join(names, ","),
                                names.size()));
  }
  ::setenv("HYDRA_LAUNCHER", "slurm", 1);
  ::setenv(extra_arguments, fmt::format("{}", fmt::join(parts, " : ")).c_str(), 1);
}

bool sigterm_ends_job_script() {
  const std::string script = variable("SLURM_TASK_PID");
  if (script.empty() || script == std::to_string(::getpid())) return false;
  std::ifstream status("/proc/" + script + "/status");
  if (!status) return false;
  for (std::string line; std::getline(status, line);) {
    if (!line.starts_with("SigIgn:") && !line.starts_with("SigCgt:")) continue;
    const uint64_t signals = std::strtoull(&line[line.find(':') + 1], nullptr, 16);
    if ((signals >> (SIGTERM - 1) & 1) != 0) return false;
  }
  return true;
}

}  // namespace clf
