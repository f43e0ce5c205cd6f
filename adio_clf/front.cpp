// What mpi_io needs from its front, in MPICH's terms.
#include "mpi_io/runtime/front.hpp"

#include <algorithm>
#include <span>

#include "adio_clf/adio.hpp"
#include "mpi_io/pmpi/requests.hpp"
#include "mpi_io/runtime/waiting.hpp"

namespace clf::front {
namespace {

// Puts `line` above those of the code `below` on MPICH's error stack.
int push_line(int below, int error_class, const std::string& line) {
  return MPIO_Err_create_code(below, MPIR_ERR_RECOVERABLE, "clf", 0, error_class, "**io", "%s",
                              line.c_str());
}

// MPI_Wait does nothing but call this, so other messages depend on it for their progress.
int on_poll(void* state, MPI_Status*) {
  FileRequest& request = FileRequest::of(state);
  if (request.sleeps) request.operation->wait_briefly();
  if ((request.sleeps || request.watchers == 0) && !request.operation->finished())
    make_mpi_progress();
  return request.poll();
}

int on_wait(int count, void** states, double, MPI_Status*) {
  for (void* state : std::span(states, count)) {
    FileRequest::of(state).operation->await();
    if (const int code = FileRequest::of(state).poll()) return code;
  }
  return MPI_SUCCESS;
}

}  // namespace

// MPICH keeps the newest 128 texts. It cuts a line at 255 characters and the whole at 511, so a
// longer message keeps its start, which names the file or server, and its end, which names the
// cause.
int make_error_code(int error_class, const std::string& text) {
  constexpr size_t one_line = 250;
  constexpr size_t half = 200;
  if (text.size() <= one_line) return push_line(MPI_SUCCESS, error_class, text);
  size_t cut = text.rfind(": ", half);
  cut = cut == std::string::npos ? half : cut + 2;
  const size_t room = std::min(one_line, 2 * half - cut);
  const std::string rest =
      text.size() - cut <= room ? text.substr(cut) : "..." + text.substr(text.size() - room);
  return push_line(push_line(MPI_SUCCESS, error_class, rest), error_class, text.substr(0, cut));
}

int call_error_handler(MPI_File file, int code) {
  return code == MPI_SUCCESS ? code : MPIO_Err_return_file(file, code);
}

bool is_committed(MPI_Datatype type) {
  return MPIR_Ext_datatype_iscommitted(type) == MPI_SUCCESS;
}

MPI_Request start_request(FileRequest& request) {
  MPI_Request handle = MPI_REQUEST_NULL;
  check_mpi(PMPIX_Grequest_start(FileRequest::on_query, FileRequest::on_free,
                                 FileRequest::on_cancel, on_poll, on_wait, &request, &handle));
  return handle;
}

}  // namespace clf::front
