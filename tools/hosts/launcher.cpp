#include "tools/hosts/launcher.hpp"

#include <fmt/format.h>

#include "base/text.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// For output that is still on its way when the process that printed it has ended.
constexpr auto output_timeout = 1s;
constexpr auto exit_timeout = 2s;

std::vector<std::string> launch_environment(const std::string& label_variable) {
  std::vector<std::string> environment = environment_without_preload();
  forget_slurm_job(environment);
  forget_rank_placement(environment);
  // Under a launcher that does not set it, every helper would inherit the same label.
  std::erase_if(environment,
                [&](const std::string& entry) { return entry.starts_with(label_variable + "="); });
  return environment;
}

}  // namespace

std::chrono::seconds report_timeout(HostAction action) {
  return action == HostAction::examine ? 60s : 120s;
}

Launcher::Launcher(const DataDirectory& directory, const Placement& placement,
                   const std::optional<Mpiexec>& mpiexec)
    : directory_(directory), storage_(placement.storage_in(directory)) {
  if (placement.slurm_job.empty()) {
    mpiexec_ = mpiexec ? *mpiexec : default_mpiexec();
  } else {
    slurm_.emplace(placement.slurm_job);
  }
}

LauncherStep::LauncherStep(const Launcher& launcher, const std::vector<std::string>& hosts,
                           const std::vector<std::string>& arguments, bool may_start)
    : launcher_name_(launcher.slurm_ ? "srun" : "mpiexec"),
      may_stay_(may_start && launcher.slurm_) {
  std::vector<std::string> words = launch_words(launcher, hosts);
  // srun numbers its tasks in an order of its own, but tells each its node.
  const std::string label_variable =
      launcher.slurm_ ? node_name_variable : launcher.mpiexec_.rank_variable();
  if (hosts.size() == 1) {
    labels_.emplace(hosts.front(), only_label);
  } else {
    for (size_t rank = 0; rank < hosts.size(); ++rank)
      labels_[hosts[rank]] = launcher.slurm_ ? to_lower(hosts[rank]) : std::to_string(rank);
    words.insert(words.end(), {"--label-from", label_variable});
  }
  words.insert(words.end(), arguments.begin(), arguments.end());
  std::vector<std::string> environment = launch_environment(label_variable);
  if (launcher.slurm_) tolerate_broken_connections(environment);
  process_.emplace(words, std::move(environment),
                   may_stay_ ? Lifetime::independent : Lifetime::ends_with_caller,
                   may_stay_ ? ForkMode::detached : ForkMode::direct);
}

LauncherStep::~LauncherStep() {
  if (stays()) process_->keep();
}

std::vector<std::string> LauncherStep::launch_words(const Launcher& launcher,
                                                    const std::vector<std::string>& hosts) {
  const HostListWriter write_list = [&](const std::vector<std::string>& names) {
    const std::string text = fmt::format("{}\n", fmt::join(names, "\n"));
    return host_lists_.emplace_back(launcher.directory_, ".hosts", text).path();
  };
  std::vector<std::string> words = launcher.slurm_
                                       ? launcher.slurm_->srun_words(hosts, write_list)
                                       : launcher.mpiexec_.helper_words(hosts, write_list);
  words.insert(words.end(), {own_path(), "--on-host", "--data", launcher.directory_.path(),
                             "--storage", launcher.storage_.path()});
  if (may_stay_) words.emplace_back("--stay");
  return words;
}

bool LauncherStep::poll() {
  // mpiexec waits for ever when its ssh has failed.
  if (!process_->has_only_zombie_children()) {
    childless_since_.reset();
  } else if (!childless_since_) {
    childless_since_ = Clock::now();
  }
  ended_ =
      process_->status() || (childless_since_ && Clock::now() > *childless_since_ + output_timeout);
  reports_.read(process_->output());
  return !ended_;
}

std::string LauncherStep::label_of(const std::string& host) const {
  const auto label = labels_.find(host);
  return label == labels_.end() ? "" : label->second;
}

std::string LauncherStep::missing_report_cause(const std::string& host) const {
  const Presence presence = reports_.presence(label_of(host));
  std::string_view cause = "got no answer in time";
  if (ended_ || presence == Presence::left)
    cause = presence == Presence::awaited ? "could not run clf there" : "has lost clf there";
  const std::string output = reports_.other_output();
  return fmt::format("{} {}{}{}", launcher_name_, cause, output.empty() ? "" : ": ", output);
}

void LauncherStep::await_exit() {
  if (!stays()) wait_until([&] { return process_->status().has_value(); }, exit_timeout);
}

}  // namespace clf
