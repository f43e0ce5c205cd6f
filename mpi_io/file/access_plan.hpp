// How an open file is accessed now: its file, view and hints, and the methods that follow from
// them.
#pragma once

#include <memory>
#include <optional>

#include "mpi_io/methods/access_method.hpp"
#include "storage_service/client/global_cache.hpp"
#include "storage_service/client/intervals.hpp"

namespace clf {

// Its fields never change. A call that changes a setting builds the next plan beside the one in
// force, and swaps it in when all ranks have theirs. So a call that fails leaves the file as it
// was.
struct AccessPlan : AccessSettings {
  // What is costly to set up, and so passes from plan to plan while it applies. Each is unset
  // unless a method needs it.
  std::shared_ptr<GenericMethods> generic;
  std::shared_ptr<Intervals> intervals;  // The bytes of the view that other ranks can reach.
  std::shared_ptr<GlobalCache> cache;
  std::optional<bool> cache_adds_hosts;
  bool views_match_layout = false;

  std::shared_ptr<Statistics> statistics;  // Null unless the hints ask for a summary.
  std::unique_ptr<AccessMethod> method;    // The top of the stack.
};

// Its constructor and finish() are collective, and throw on every rank or on none, unless a rank
// lacks the few bytes of memory for the plan itself.
class PlanBuilder {
 public:
  // Sets up all that a program's hints and views can make fail. `current` is the plan in force, or
  // null at open.
  PlanBuilder(FileSession& session, GenericMethods::Factory make_generic, const AccessPlan* current,
              AccessSettings settings);

  // For a change of layout, which cannot be taken back and so comes after the constructor's steps.
  // `view` has the same bytes as the one that it replaces.
  void replace_file(std::shared_ptr<File> file, std::shared_ptr<const FileView> view);

  std::unique_ptr<const AccessPlan> finish();

 private:
  bool wants_write_behind() const;
  bool wants_cache();
  std::unique_ptr<AccessMethod> stack_methods() const;

  FileSession& session_;
  const AccessPlan* current_;
  std::unique_ptr<AccessPlan> plan_;
};

}  // namespace clf
