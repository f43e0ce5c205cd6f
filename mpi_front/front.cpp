// Starts the front, and gives mpi_io what it needs from one, but for errors.
#include "mpi_front/entries.hpp"
#include "mpi_io/runtime/communicators.hpp"
#include "mpi_io/runtime/program_end.hpp"

namespace clf::front {
namespace {

MpiAbi abi = MpiAbi::unknown;

bool is_on_clf(CallId id, const Call& call) {
#define CLF_IS(name, ...) || id == CallId::name __VA_OPT__(|| id == CallId::name##_c)
  const bool on_handle = id == CallId::File_get_type_extent ||
                         id == CallId::File_get_type_extent_c CLF_CONTROL_CALLS(CLF_IS)
                                   CLF_SPLIT_END_CALLS(CLF_IS) CLF_DATA_CALLS(CLF_IS);
  return on_handle && Handle::find(argument<MPI_File>(call, 0)) != nullptr;
}

}  // namespace

MpiAbi loaded_abi() {
  return abi;
}

// MPICH looks at the type in MPI_Pack_size, and Open MPI only in MPI_Pack.
bool is_committed(MPI_Datatype type) {
  char buffer = 0;
  int size = 0;
  int position = 0;
  return PMPI_Pack_size(0, type, quiet_communicator(), &size) == MPI_SUCCESS &&
         PMPI_Pack(&buffer, 0, type, &buffer, 0, &position, quiet_communicator()) == MPI_SUCCESS;
}

bool has_generic_methods() {
  return false;
}

}  // namespace clf::front

void clf_start_front(const clf::preload::LoadedMpi& mpi, clf::preload::Front& front) {
  using namespace clf::front;
  abi = mpi.library.abi;
  Handle::use_library(mpi.handle);
  add_opening_calls(front);
  add_control_calls(front);
  add_data_calls(front);
  add_completion_calls(front);
  add_error_handlers(front);
  add_error_codes(front);
  front.is_on_clf = is_on_clf;
  front.at_exit = clf::set_exit_status;
}
