#include "tools/job/command_job.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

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

// Hydra's options are too many to list, so the word after one is taken for its value unless that
// is an option or a program. Listed are those whose value may well look like a program.
bool has_value(const std::string& option, const std::string& next) {
  if (is_option(option, {"-bootstrap", "-bootstrap-exec", "-f", "-host", "-hostfile", "-hosts",
                         "-launcher", "-launcher-exec", "-machinefile"})) {
    return true;
  }
  return !next.starts_with('-') && !find_program(next) && !find_program("./" + next);
}

// Hydra calls nothing before a rank that could put a variable back. So where its options would
// replace LD_PRELOAD or keep the environment from the ranks, the line itself is mended.
void mend_hydra_line(std::vector<std::string>& words) {
  const std::string assignment = "LD_PRELOAD=";
  const std::string names = fmt::format("{}", fmt::join(names_for_every_rank(), ","));
  for (size_t at = 1; at + 1 < words.size(); ++at) {
    std::string& option = words[at];
    std::string& next = words[at + 1];
    if (!option.starts_with('-')) {
      // A program, whose arguments go up to the next colon.
      while (at < words.size() && words[at] != ":") ++at;
    } else if (is_option(option, {"-genvnone", "-envnone"})) {
      option.replace(option.find("none"), std::string::npos, "list");
      words.insert(words.begin() + static_cast<ptrdiff_t>(++at), names);
    } else if (is_option(option, {"-genvlist", "-envlist"})) {
      words[++at] += "," + names;
    } else if (is_option(option, {"-genv", "-env"})) {
      at += next.find('=') == next.npos ? 2 : 1;
      if (next.starts_with(assignment))
        next.replace(assignment.size(), next.npos,
                     with_our_preload(next.substr(assignment.size())));
      if (next == "LD_PRELOAD" && at < words.size()) words[at] = with_our_preload(words[at]);
    } else if (has_value(option, next)) {
      ++at;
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

bool CommandJob::is_script() const {
  return !is_launcher_name(std::filesystem::path(command_.front()).filename().string());
}

void CommandJob::prepare(const DataDirectory& directory, const JobService& service,
                         const StartOptions& options) {
  // No error, since the command may keep its ranks on this host.
  if (const auto cause = why_out_of_reach(directory, options.offered_hosts()))
    report("warning: " + *cause);
  if (options.allocation) fork_mode_ = ForkMode::detached;
  lifeline_ = service.lifeline();
}

int CommandJob::run(const std::string& config_path, bool all) const {
  export_variables(rank_variables(Preload::mpi, config_path, all));
  std::vector<std::string> words = command_;
  if (mpiexec_ && mpiexec_->family == Mpiexec::Family::hydra) mend_hydra_line(words);
  return run_program(words, fork_mode_, Keeping::kept, lifeline_);
}

}  // namespace clf
