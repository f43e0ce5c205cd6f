// One rank's state of an open file, which the control calls and the data calls share.
#pragma once

#include <memory>
#include <utility>

#include "mpi_io/file/access_plan.hpp"
#include "mpi_io/file/file_pointers.hpp"
#include "mpi_io/file/layout_follower.hpp"

namespace clf {

struct FileState {
  // It has no plan yet. The layout follows the views if `follow_with` is given.
  FileState(std::unique_ptr<FileSession> opened, std::optional<Striping> follow_with)
      : session(std::move(opened)),
        shared_pointer(*session),
        layout(session->client, follow_with) {}
  // Nonblocking accesses use the plan.
  ~FileState() { session->operations.drain(); }

  // Charges the result's lifetime to a stage of the summary, if the hints ask for one.
  StageTimer time(Stage stage) const { return {plan->statistics.get(), stage}; }

  const std::unique_ptr<FileSession> session;
  std::unique_ptr<const AccessPlan> plan;
  IndividualPointer pointer;
  SharedFilePointer shared_pointer;
  LayoutFollower layout;
};

}  // namespace clf
