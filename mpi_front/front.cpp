// Starts the front, and gives mpi_io what it needs from one, but for errors.
#include "mpi_front/entries.hpp"
#include "mpi_io/pmpi/completion_calls.hpp"
#include "mpi_io/runtime/communicators.hpp"
#include "mpi_io/runtime/program_end.hpp"

namespace clf::front {
namespace {

MpiAbi abi = MpiAbi::unknown;

template <auto function>
int completion_call(const Call& call) {
  const std::function<int()> next = [&call] { return call.pass_on(); };
  return apply<0>(function, next, call);
}

void add_completion_calls(Front& front) {
#define CLF_ADD(name) front.entry(CallId::name) = completion_call<completion_calls::name>;
#define CLF_ADD_STATUSES(name) \
  front.entry(CallId::name) = completion_call<completion_calls::Request_get_statuses>;
  CLF_COMPLETION_CALLS(CLF_ADD)
  CLF_STATUSES_CALLS(CLF_ADD_STATUSES)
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
  front.at_exit = clf::set_exit_status;
}
