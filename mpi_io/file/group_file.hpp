// A clf file that a group of ranks has open: what an MPI_File stands for. It serves MPI's calls
// that move no data, and holds the DataCalls for the rest.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <memory>

#include "mpi_io/file/data_calls.hpp"
#include "mpi_io/file/opening.hpp"

namespace clf {

// Collective functions throw on every rank or on none, and first wait for this rank's nonblocking
// accesses. Threads may call the other functions at once.
class GroupFile {
 public:
  // Collective. If it fails, it has created no file.
  static std::unique_ptr<GroupFile> open(MPI_File handle, MPI_Comm comm, const Selection& selection,
                                         int mode, GenericMethods::Factory make_generic);

  // Expires with the file.
  std::weak_ptr<const MPI_File> handle() const { return handle_; }
  // One field of the plan in force, as in setting(&AccessPlan::view).
  template <typename Field>
  auto setting(Field field) const {
    const std::shared_lock plan_stays(state_.plan_mutex);
    return plan().*field;
  }
  HintList hints_in_effect() const;
  DataCalls& data_calls() { return data_calls_; }

  int64_t size();
  int64_t position() const;
  void seek(int64_t offset, int whence);
  int64_t shared_position();

  // Collective. One of these three that fails changes nothing, but see install().
  void set_hints(MPI_Info info);
  void set_view(ViewArguments arguments, MPI_Info info);
  void set_atomicity(bool atomic);

  // Collective.
  void seek_shared(int64_t offset, int whence);
  void resize(int64_t size);
  void preallocate(int64_t size);
  void sync();
  void close();

 private:
  GroupFile(MPI_File handle, OpenedFile opened, GenericMethods::Factory make_generic);

  const AccessPlan& plan() const { return *state_.plan; }
  FileSession& session() const { return *state_.session; }
  const Group& group() const { return session().group; }
  File& file() const { return *plan().file; }
  PlanBuilder plan_for(AccessSettings settings) const;
  void install(std::unique_ptr<const AccessPlan> next);
  int64_t seek_target(int64_t offset, int whence, const std::function<int64_t()>& current);
  FirstError finish_writes();

  // Collective.
  GivenHints change_hints(Hints& hints, MPI_Info info, FirstError& checks,
                          std::vector<CommonArgument> arguments);
  void agree_on_size(int64_t size);

  std::shared_ptr<const MPI_File> handle_;
  GenericMethods::Factory make_generic_;
  HintLog hint_log_;
  FileState state_;
  DataCalls data_calls_{state_};
};

}  // namespace clf
