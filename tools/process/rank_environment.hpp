// Gets clf's variables to every rank of a job. A rank that lacked one would write somewhere else.
//
// Hydra hands on the whole environment. Open MPI hands on only OMPI_* to other hosts, and srun
// only SLURM_* after --export=NONE; and with either a user's option may replace LD_PRELOAD. So each
// variable has a copy under both prefixes, and both launchers are told to call `clf` just before
// each rank, which puts back what is missing. Open MPI's own lists of variables would not do:
// mca_base_env_list forbids the user's -x, and the user's --tune replaces a file of -x lines.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "tools/process/preload.hpp"

namespace clf {

// What a launcher needs in its environment, besides that of this process. `all` sends every file
// to clf. With the ADIO driver, whose launcher is Hydra, there are no copies.
Variables rank_variables(Preload preload, const std::string& config_path, bool all);

// Takes one of clf's variables out of this environment, with its copies.
void forget_variable(const std::string& name);
// The same for the --all of an enclosing `clf exec`, and for its CLF_BACKING.
void forget_enclosing_all();
void forget_enclosing_backing();

// Those variables of this process that every rank must have.
std::vector<std::string> names_for_every_rank();

// This environment as "NAME=value", for daemons and helpers, which must not get clf's preload.
std::vector<std::string> environment_without_preload();

// Open MPI starts each rank as `clf --rank PROGRAM ARGS...`. Throws if that cannot be run.
inline constexpr std::string_view rank_agent_flag = "--rank";
[[noreturn]] void exec_rank(std::vector<std::string> words);

// Slurm runs `clf` without arguments as each task's prolog, and applies the lines that it prints.
bool is_task_prolog();
int run_task_prolog();

}  // namespace clf
