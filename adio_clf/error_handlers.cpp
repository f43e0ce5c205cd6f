// Error handlers on files. libmpich stores them, counts references to them and knows how each
// language calls them. It finds a file's handler in our handle, which has the layout of its own
// because both come from the same source.
//
// But it does not say what a handler made of the error code, which ROMIO returns in its place. So
// every handler that libmpich knows is relay(), which calls the program's and notes the code.
#include <map>

#include "adio_clf/adio.hpp"
#include "adio_clf/interposition.hpp"
#include "adio_clf/romio_flags.hpp"
#include "adio_clf/romio_lock.hpp"
#include "base/mutex.hpp"

namespace {

clf::Mutex functions_mutex;
// MPI reuses handles, which bounds it. Never destroyed, for exit handlers.
auto& functions GUARDED_BY(functions_mutex) =
    *new std::map<MPI_Errhandler, MPI_File_errhandler_function*>;

struct HandlerCall {
  MPI_File_errhandler_function* function;
  int code;
};
thread_local HandlerCall* current_call = nullptr;

void relay(MPI_File* file, int* code, ...) {
  HandlerCall& call = *current_call;
  call.function(file, code);
  call.code = *code;
}

}  // namespace

// Returns the code as the handler left it.
int MPIO_Err_return_file(MPI_File file, int code) {
  if (clf::HandlersPostponed::is_set()) return code;
  if (file != MPI_FILE_NULL && file->cookie != ADIOI_FILE_COOKIE) file = MPI_FILE_NULL;
  MPI_Errhandler handler = MPI_ERRORS_RETURN;
  PMPI_File_get_errhandler(file, &handler);
  // The C++ bindings throw by themselves when they see the code.
  if (handler == MPI_ERRORS_RETURN || handler == MPIR_ERRORS_THROW_EXCEPTIONS) return code;
  HandlerCall call{nullptr, code};
  {
    const clf::MutexLock lock(functions_mutex);
    call.function = functions[handler];
  }
  PMPI_Errhandler_free(&handler);
  const clf::RomioLockExemption for_the_handlers_own_calls(false);
  current_call = &call;
  clf::next_definition(PMPI_File_call_errhandler, "PMPI_File_call_errhandler")(file, code);
  current_call = nullptr;
  return call.code;
}

int PMPI_File_call_errhandler(MPI_File fh, int errorcode) {
  MPIO_Err_return_file(fh, errorcode);
  return MPI_SUCCESS;
}

int PMPI_File_create_errhandler(MPI_File_errhandler_function* file_errhandler_fn,
                                MPI_Errhandler* errhandler) {
  const int code = clf::next_definition(PMPI_File_create_errhandler, "PMPI_File_create_errhandler")(
      file_errhandler_fn ? relay : nullptr, errhandler);
  if (code != MPI_SUCCESS) return code;
  return clf::outside_romio([&] {
    const clf::MutexLock lock(functions_mutex);
    functions[*errhandler] = file_errhandler_fn;
  });
}
