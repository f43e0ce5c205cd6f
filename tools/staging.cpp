#include "tools/staging.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/file_tree.hpp"
#include "tools/output.hpp"
#include "tools/paths.hpp"
#include "tools/signals.hpp"

namespace clf {
namespace {

// A daemon that keeps dying would otherwise keep the job from ending.
constexpr int max_restarts_during_copy = 2;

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
      try {
        const StagedPath path = parse_staged_path(text, input);
        refuse_clash(plan, path, input);
        (input ? plan.inputs : plan.outputs).push_back(path);
      } catch (const Error& error) {
        throw error.within("--" + option);
      }
    }
  }
  return plan;
}

JobFiles::JobFiles(const StagingPlan& plan, const ServiceUse& service, std::string config_path)
    : service_(service),
      config_path_(std::move(config_path)),
      has_outputs_(!plan.outputs.empty()),
      inputs_(plan.inputs, plan.all),
      outputs_(plan.outputs, inputs_, parent_of(config_path_), service.is_temporary(), plan.all) {
  std::vector<Claim> own = inputs_.claims();
  std::ranges::copy(outputs_.claims(), std::back_inserter(own));
  if (own.empty()) return;
  const ControlFile::StagingTurn turn(service.control());
  const std::vector<Claim> running = claims_.emplace(service.job_file(".claims"), own).running();
  const auto client = std::make_shared<Client>(config_path_);
  inputs_.copy_in(client, running);
  outputs_.prepare(client, running);
}

bool JobFiles::copy_out() {
  if (!claims_ && !service_.is_temporary()) return true;
  outlast_termination();
  if (has_outputs_ || service_.is_temporary()) service_.revive();
  const bool copied = !has_outputs_ || copy_outputs();
  try {
    tidy_up(copied);
  } catch (...) {
    if (copied)
      report(current_error().within("cannot look at what the job has left in clf").what());
  }
  return copied;
}

bool JobFiles::copy_outputs() {
  for (int restarts = 0;; ++restarts) {
    try {
      return outputs_.copy_out(std::make_shared<Client>(config_path_), claims_->concurrent());
    } catch (...) {
      const Error error = current_error();
      if (error.code() == Code::unreachable && restarts < max_restarts_during_copy &&
          service_.revive())
        continue;
      report(error.within("cannot stage out").what());
      return false;
    }
  }
}

void JobFiles::tidy_up(bool copied) {
  const auto client = std::make_shared<Client>(config_path_);
  const auto place = clf_place(client);
  if (!inputs_.empty()) {
    const ControlFile::StagingTurn turn(service_.control());
    claims_->withdraw();
    inputs_.remove_links(*place, claims_->running());
  }
  if (!copied || !service_.is_temporary()) return;
  const std::vector<std::string> lost = outputs_.uncopied_files(client);
  if (lost.empty()) return;
  report("warning: deleting these files of the job, since no --stage-out names them: " +
         shown_list(*place, lost));
}

}  // namespace clf
