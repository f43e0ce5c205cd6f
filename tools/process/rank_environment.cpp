#include "tools/process/rank_environment.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"
#include "base/text.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr std::array plain_names{"CLF_CONFIG", "ROMIO_FSTYPE_FORCE", "ROMIO_HINTS", "CLF_BACKING",
                                 "CLF_JOB",    "PNETCDF_HINTS"};
constexpr auto open_mpi_prefix = "OMPI_CLF_";
constexpr auto slurm_prefix = "SLURM_CLF_";
// For Open MPI up to 4, and from 5 on.
constexpr std::array agent_names{"OMPI_MCA_orte_fork_agent", "PRTE_MCA_odls_base_exec_agent"};
constexpr auto prolog_name = "SLURM_TASK_PROLOG";
constexpr auto users_prolog_name = "SLURM_CLF_TASK_PROLOG";

// The value that `name` has once `changes` are made.
std::string value_after(const Variables& changes, const std::string& name) {
  const auto change = std::ranges::find(changes, name, &Variables::value_type::first);
  return change == changes.end() ? variable(name) : change->second;
}

// An empty copy stands for no variable, and replaces that of an enclosing job.
void add_copies(Variables& variables) {
  const auto add = [&](const char* name) {
    const std::string value = value_after(variables, name);
    for (const std::string prefix : {open_mpi_prefix, slurm_prefix}) {
      if (!value.empty() || !variable(prefix + name).empty())
        variables.emplace_back(prefix + name, value);
    }
  };
  std::ranges::for_each(plain_names, add);
  add("LD_PRELOAD");
}

// Open MPI splits an agent at blanks, and passes it through the other host's shell. So a path that
// would not survive is left to PATH, and a host that lacks it there fails to start its ranks.
void add_agents(Variables& variables) {
  fs::path self = own_path();
  if (self.string().find_first_of(" \t\n\"'`$\\") != std::string::npos) {
    variables.emplace_back("PATH", variable("PATH") + ":" + self.parent_path().string());
    self = self.filename();
  }
  const std::string ours = fmt::format("{} {}", self.string(), rank_agent_flag);
  for (const char* name : agent_names) {
    const std::string users = variable(name);
    variables.emplace_back(
        name, trim(users.starts_with(ours) ? users : fmt::format("{} {}", ours, users)));
  }
}

void add_prolog(Variables& variables) {
  const std::string users = variable(prolog_name);
  variables.emplace_back(prolog_name, own_path());
  // The clf of an enclosing job would call itself for ever.
  if (!users.empty() && fs::path(users).filename() != "clf")
    variables.emplace_back(users_prolog_name, users);
}

// What this rank lacks, from the copies under `prefix`. A value that it has is the user's choice.
Variables missing_variables(const std::string& prefix) {
  if (variable(prefix + "CLF_CONFIG").empty()) return {};
  Variables missing;
  for (const char* name : plain_names) {
    const std::string copy = variable(prefix + name);
    if (std::getenv(name) == nullptr && !copy.empty()) missing.emplace_back(name, copy);
  }
  std::string preloads = variable("LD_PRELOAD");
  if (preloads.find(romio_library) != std::string::npos) return missing;
  if (preloads.empty()) preloads = variable(prefix + "LD_PRELOAD");
  std::ranges::copy(preload_variables(Preload::mpi, preloads), std::back_inserter(missing));
  return missing;
}

// Open MPI has found the program already, but tells its agent only the name. It looks in the
// directories of --path, then in PATH and the working directory.
std::string locate_rank_program(const std::string& name) {
  const std::string first = variable("OMPI_exec_path");
  if (first.empty()) return locate_program(name);
  return find_program(name, first).value_or(find_program(name).value_or(name));
}

}  // namespace

Variables rank_variables(Preload preload, const std::string& config_path, bool all) {
  Variables variables = preload_variables(preload, variable("LD_PRELOAD"));
  variables.emplace(variables.begin(), "CLF_CONFIG", config_path);
  if (all) variables.emplace_back("ROMIO_FSTYPE_FORCE", "clf:");
  if (preload == Preload::romio) return variables;
  add_copies(variables);
  add_agents(variables);
  add_prolog(variables);
  // Any other value makes Hydra hand on nothing.
  if (std::getenv("HYDRA_ENV") != nullptr) variables.emplace_back("HYDRA_ENV", "all");
  return variables;
}

void forget_variable(const std::string& name) {
  for (const char* prefix : {"", open_mpi_prefix, slurm_prefix})
    ::unsetenv((prefix + name).c_str());
}

void forget_enclosing_all() {
  const std::string name = "ROMIO_FSTYPE_FORCE";
  if (variable(slurm_prefix + name) == "clf:" && variable(name) == "clf:") forget_variable(name);
}

void forget_enclosing_backing() {
  if (!variable("CLF_JOB").empty()) forget_variable("CLF_BACKING");
}

std::vector<std::string> names_for_every_rank() {
  std::vector<std::string> names;
  for (const auto& [name, value] : preload_variables(Preload::mpi, "")) names.push_back(name);
  for (const char* name : plain_names) {
    if (std::getenv(name) != nullptr) names.emplace_back(name);
  }
  return names;
}

std::vector<std::string> environment_without_preload() {
  std::vector<std::string> entries;
  for (char** pointer = environ; *pointer != nullptr; ++pointer) {
    const std::string_view entry = *pointer;
    const bool dropped = entry.starts_with("LD_PRELOAD=") || entry.starts_with(open_mpi_prefix) ||
                         entry.starts_with(slurm_prefix);
    if (!dropped) entries.emplace_back(entry);
  }
  const std::string preloads = other_preloads(variable("LD_PRELOAD"));
  if (!preloads.empty()) entries.push_back("LD_PRELOAD=" + preloads);
  return entries;
}

void exec_rank(std::vector<std::string> words) {
  for (const auto& [name, value] : missing_variables(open_mpi_prefix))
    ::setenv(name.c_str(), value.c_str(), 1);
  ::execv(locate_rank_program(words.front()).c_str(), exec_array(words).data());
  throw system_error("cannot run " + words.front(), errno);
}

bool is_task_prolog() {
  return variable("SLURM_SCRIPT_CONTEXT") == "prolog_task";
}

int run_task_prolog() {
  for (const auto& [name, value] : missing_variables(slurm_prefix))
    fmt::print("export {}={}\n", name, value);
  const std::string users = variable(users_prolog_name);
  if (users.empty()) return EXIT_SUCCESS;
  std::fflush(stdout);
  ::execl(users.c_str(), users.c_str(), nullptr);
  throw system_error("cannot run the task prolog " + users, errno);
}

}  // namespace clf
