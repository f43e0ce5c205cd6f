#include "mpi_io/runtime/errors.hpp"

#include <array>
#include <atomic>
#include <set>

#include "base/shown_text.hpp"
#include "base/warning.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf {
namespace {

int class_of(Code code) {
  switch (code) {
    case Code::invalid_argument:
    case Code::overflow:
      return MPI_ERR_ARG;
    case Code::unsupported:
      return MPI_ERR_UNSUPPORTED_OPERATION;
    case Code::access_denied:
      return MPI_ERR_ACCESS;
    case Code::not_found:
    case Code::stale:
      return MPI_ERR_NO_SUCH_FILE;
    case Code::exists:
      return MPI_ERR_FILE_EXISTS;
    case Code::not_a_directory:
    case Code::is_a_directory:
    case Code::not_empty:
    case Code::bad_name:
    case Code::link_loop:
      return MPI_ERR_BAD_FILE;
    case Code::bad_mode:
      return MPI_ERR_READ_ONLY;
    case Code::no_space:
      return MPI_ERR_NO_SPACE;
    case Code::quota:
      return MPI_ERR_QUOTA;
    case Code::no_memory:
      return MPI_ERR_NO_MEM;
    case Code::busy:
      return MPI_ERR_FILE_IN_USE;
    default:  // Also an illegal view, for which programs know this class from ROMIO.
      return MPI_ERR_IO;
  }
}

bool is_storage_failure(Code code) {
  return std::set{Code::unreachable, Code::timed_out, Code::access_denied,
                  Code::stale,       Code::no_space,  Code::quota,
                  Code::io,          Code::limit,     Code::malformed}
      .contains(code);
}

bool is_first_of_class(int error_class) {
  static std::atomic<uint64_t> seen = 0;
  const uint64_t bit = uint64_t{1} << (error_class % 64);
  return (seen.fetch_or(bit) & bit) == 0;
}

}  // namespace

MpiError::MpiError(const Error& error)
    : Error(error.code(), shown_message(error.what())),
      error_class_(class_of(error.code())),
      of_storage_(is_storage_failure(error.code())) {}

MpiError MpiError::from_code(int code) {
  int error_class = MPI_ERR_OTHER;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  PMPI_Error_class(code, &error_class);
  PMPI_Error_string(code, text.data(), &length);
  return {error_class, text.data()};
}

int MpiError::to_code() const {
  const std::string text = what();
  if (of_storage_ && is_first_of_class(error_class_)) warn_once("an MPI-IO call fails: " + text);
  return front::make_error_code(error_class_, text);
}

MpiError current_mpi_error() {
  try {
    throw;
  } catch (const MpiError& error) {
    return error;
  } catch (...) {
    return MpiError(current_error());
  }
}

void inherit_error_handler(MPI_File file) {
  MPI_Errhandler handler = MPI_ERRORS_RETURN;
  PMPI_File_get_errhandler(MPI_FILE_NULL, &handler);
  PMPI_File_set_errhandler(file, handler);
  PMPI_Errhandler_free(&handler);
}

void check_mpi(int code) {
  if (code != MPI_SUCCESS) throw MpiError::from_code(code);
}

}  // namespace clf
