#include "tools/job/command_job.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "tools/job/keeper.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

bool is_option(std::string_view word, std::initializer_list<std::string_view> names) {
  if (word.starts_with("--")) word.remove_prefix(1);
  return std::ranges::count(names, word) != 0;
}

std::string with_our_preload(const std::string& preloads) {
  return preload_variables(Preload::mpi, preloads).front().second;
}

// Hydra calls nothing before a rank that could put a variable back. So where its options would
// replace LD_PRELOAD or keep the environment from the ranks, the line itself is mended.
void mend_hydra_line(std::vector<std::string>& words) {
  const std::string assignment = "LD_PRELOAD=";
  const std::string names = fmt::format("{}", fmt::join(names_for_every_rank(), ","));
  for (size_t at = 1; at + 1 < words.size(); ++at) {
    std::string& next = words[at + 1];
    if (is_option(words[at], {"-genvnone", "-envnone"})) {
      words[at].replace(words[at].find("none"), std::string::npos, "list");
      words.insert(words.begin() + static_cast<ptrdiff_t>(at) + 1, names);
    } else if (is_option(words[at], {"-genvlist", "-envlist"})) {
      next += "," + names;
    } else if (is_option(words[at], {"-genv", "-env"})) {
      if (next.starts_with(assignment))
        next.replace(assignment.size(), next.npos,
                     with_our_preload(next.substr(assignment.size())));
      if (next == "LD_PRELOAD" && at + 2 < words.size())
        words[at + 2] = with_our_preload(words[at + 2]);
    }
  }
}

}  // namespace

CommandJob::CommandJob(std::vector<std::string> command) : command_(std::move(command)) {
  const std::filesystem::path path = locate_program(command_.front());
  if (!find_program(command_.front())) command_.front() = path;
  if (is_mpiexec_name(path.filename().string())) {
    Mpiexec mpiexec = identify_mpiexec(path);
    if (mpiexec.family != Mpiexec::Family::unknown) mpiexec_ = std::move(mpiexec);
  }
  // Throws if the library is missing.
  preload_variables(Preload::mpi, "");
}

void CommandJob::prepare(const DataDirectory& directory, const JobService& /*service*/,
                         const StartOptions& options) {
  // No error, since the command may keep its ranks on this host.
  if (const auto cause = why_out_of_reach(directory, options.offered_hosts()))
    report("warning: " + *cause);
  if (options.allocation) fork_mode_ = ForkMode::detached;
}

int CommandJob::run(const std::string& config_path, bool all) const {
  export_variables(rank_variables(Preload::mpi, config_path, all));
  std::vector<std::string> words = command_;
  if (mpiexec_ && mpiexec_->family == Mpiexec::Family::hydra) mend_hydra_line(words);
  words.insert(words.begin(), {own_path(), std::string(keeper_flag), std::to_string(::getpid())});
  return run_program(words, fork_mode_, Signals::blocked);
}

}  // namespace clf
