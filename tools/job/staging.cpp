#include "tools/job/staging.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error_context.hpp"
#include "tools/copy/paths.hpp"
#include "tools/job/earlier_files.hpp"
#include "tools/job/file_tree.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// A daemon that keeps dying would otherwise keep the job from ending.
constexpr int max_restarts_during_copy = 2;
// Another job may stage in for hours, and cleaning up is not worth that wait.
constexpr std::chrono::seconds cleanup_timeout{2};

void refuse_clash(const StagingPlan& plan, const StagedPath& path, bool input) {
  for (const std::vector<StagedPath>* others : {&plan.inputs, &plan.outputs}) {
    for (const StagedPath& other : *others) {
      if (!clash(other, path, input) && !clash(path, other, input)) continue;
      throw Error(Code::exists, fmt::format("{} and {} would meet at clf:{}", other.local,
                                            path.local, std::max(path.name, other.name)));
    }
  }
}

}  // namespace

StagingPlan plan_staging(const Arguments& arguments) {
  StagingPlan plan{.all = arguments.has("all")};
  for (const bool input : {true, false}) {
    const std::string option = (input ? stage_in_option : stage_out_option).name;
    for (const std::string& text : arguments.values(option)) {
      with_context("--" + option, [&] {
        const StagedPath path = parse_staged_path(text, input);
        refuse_clash(plan, path, input);
        (input ? plan.inputs : plan.outputs).push_back(path);
      });
    }
  }
  return plan;
}

JobStaging::JobStaging(const StagingPlan& plan, const JobService& service, std::string config_path)
    : service_(service),
      config_path_(std::move(config_path)),
      has_outputs_(!plan.outputs.empty()),
      inputs_(plan.inputs, plan.all),
      outputs_(plan.outputs, inputs_, parent_of(config_path_), service.is_temporary(), plan.all) {
  std::vector<NameClaim> own = inputs_.claims();
  std::ranges::copy(outputs_.claims(), std::back_inserter(own));
  if (own.empty()) {
    try {
      if (plan.all && !service.is_temporary())
        claims_.emplace(service.job_file(".claims"), own, true);
    } catch (const Error& error) {
      // A job must be able to read its files on a full disk.
      report(error.within("warning: other jobs will not know of this one").what());
    }
    return;
  }
  const auto client = std::make_shared<Client>(config_path_);
  {
    const ControlLock lock(service.control(), ControlLock::stage_in);
    const std::vector<NameClaim> running =
        claims_.emplace(service.job_file(".claims"), own, plan.all).running();
    restore_hidden(*clf_vfs(client), running);
    inputs_.copy_in(client, outputs_.claims(), running);
    outputs_.prepare(client, running);
  }
  if (!inputs_.empty() && !service.is_temporary())
    input_watch_.emplace(*client, inputs_.files(), own);
  outputs_.watch_local_files();
}

bool JobStaging::copy_out() {
  if (!has_outputs_ && inputs_.empty() && !service_.is_temporary()) return true;
  ignore_termination();
  if (has_outputs_ || service_.is_temporary()) service_.restart_daemons();
  const bool copied = !has_outputs_ || copy_outputs();
  const bool own_inputs = check_inputs();
  if (!service_.is_temporary()) clean_up(copied);
  return copied && own_inputs && (!service_.is_temporary() || may_delete_service());
}

bool JobStaging::copy_outputs() {
  for (int restarts = 0;; ++restarts) {
    try {
      std::optional<ControlLock> lock;
      if (outputs_.overlaps(claims_->concurrent().claims))
        lock.emplace(service_.control(), ControlLock::stage_out);
      return outputs_.copy_out(std::make_shared<Client>(config_path_), claims_->concurrent(),
                               claims_->running());
    } catch (...) {
      const Error error = current_error();
      if (error.code() == Code::unreachable && restarts < max_restarts_during_copy &&
          service_.restart_daemons())
        continue;
      report(error.within("cannot stage out").what());
      return false;
    }
  }
}

bool JobStaging::check_inputs() {
  try {
    return !input_watch_ ||
           input_watch_->check(std::make_shared<Client>(config_path_), claims_->concurrent());
  } catch (...) {
    report(current_error()
               .within("warning: cannot tell whether another job has written the inputs")
               .what());
    return true;
  }
}

void JobStaging::clean_up(bool copied) {
  try {
    const auto vfs = clf_vfs(std::make_shared<Client>(config_path_));
    if (!inputs_.empty() || vfs->find(std::string(hidden_directory), Follow::no)) {
      const ControlLock lock(service_.control(), ControlLock::stage_in, cleanup_timeout);
      claims_->withdraw();
      const std::vector<NameClaim> running = claims_->running();
      inputs_.remove_links(*vfs, running);
      restore_hidden(*vfs, running);
    }
  } catch (...) {
    if (copied)
      report(current_error().within("the job's links and hidden files stay in clf").what());
  }
  claims_->withdraw();
}

// An output that was written only locally may be a log, with the job's real data in clf under a
// name that no --stage-out covers. The service is then kept if it holds files.
bool JobStaging::may_delete_service() {
  const std::vector<std::string>& only_local = outputs_.only_local();
  try {
    const auto client = std::make_shared<Client>(config_path_);
    const std::vector<std::string> lost = outputs_.uncopied_files(client);
    if (lost.empty()) return true;
    const std::string list = shown_list(*clf_vfs(client), lost);
    report(only_local.empty()
               ? "warning: deleting these files of the job, since no --stage-out names them: " +
                     list
               : fmt::format("the job wrote nothing of {} in clf, but has these files there that "
                             "no --stage-out names: {}",
                             only_local.front(), list));
  } catch (...) {
    report(current_error().within("cannot look at what the job has left in clf").what());
  }
  return only_local.empty();
}

}  // namespace clf
