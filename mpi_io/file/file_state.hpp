// One rank's state of an open file, which the control calls and the data calls share.
#pragma once

#include <memory>
#include <utility>

#include "base/fair_shared_mutex.hpp"
#include "mpi_io/file/access_plan.hpp"
#include "mpi_io/file/file_pointers.hpp"
#include "mpi_io/file/layout_follower.hpp"

namespace clf {

struct FileState {
  // The caller installs the first plan. The layout follows the views if `follow_with` is given.
  FileState(std::unique_ptr<FileSession> opened, std::optional<Striping> follow_with)
      : session(std::move(opened)),
        shared_pointer(*session),
        layout(session->client, follow_with) {}
  // Nonblocking accesses use the plan.
  ~FileState() { session->operations.drain(); }

  // Charges the result's lifetime to a stage of the summary, if the hints ask for one.
  StageTimer time(Stage stage) const { return {plan->statistics.get(), stage}; }

  const std::unique_ptr<FileSession> session;
  // A call that is not collective holds it shared while it uses `plan`, since another thread may be
  // in a collective call that swaps the plan. MPI lets no two collective calls on a file overlap.
  mutable FairSharedMutex plan_mutex;
  std::unique_ptr<const AccessPlan> plan;
  IndividualPointer pointer;
  SharedFilePointer shared_pointer;
  LayoutFollower layout;
};

}  // namespace clf
