// What mpi_io needs from its front, in MPICH's terms.
#include "mpi_io/runtime/front.hpp"

#include <cstdlib>

#include "adio_clf/adio.hpp"
#include "mpi_io/runtime/error_stack.hpp"
#include "mpi_io/runtime/program_end.hpp"

namespace clf::front {
namespace {

[[gnu::constructor]] void register_exit_handler() {
  ::on_exit([](int status, void*) { set_exit_status(status); }, nullptr);
}

}  // namespace

int make_error_code(int error_class, const std::string& text) {
  return stacked_error_code(text, [&](int below, const std::string& line) {
    return MPIO_Err_create_code(below, MPIR_ERR_RECOVERABLE, "clf", 0, error_class, "**io", "%s",
                                line.c_str());
  });
}

int call_error_handler(MPI_File file, int code) {
  return code == MPI_SUCCESS ? code : MPIO_Err_return_file(file, code);
}

bool is_committed(MPI_Datatype type) {
  return MPIR_Ext_datatype_iscommitted(type) == MPI_SUCCESS;
}

bool has_generic_methods() {
  return true;
}

}  // namespace clf::front
