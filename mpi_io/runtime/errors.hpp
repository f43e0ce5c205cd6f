// The exception boundary: clf's errors as MPI error classes, codes and texts.
#pragma once

#include <mpi.h>

#include <optional>
#include <string>

#include "base/error.hpp"
#include "base/thread_flag.hpp"

namespace clf {

// An Error with its MPI class, for MPI tells apart more kinds of bad argument than Code does.
class MpiError : public Error {
 public:
  MpiError(int error_class, const std::string& message, bool of_storage = false)
      : Error(Code::invalid_argument, message),
        error_class_(error_class),
        of_storage_(of_storage) {}
  explicit MpiError(const Error& error);
  // The class and text of a code that MPI made.
  static MpiError from_code(int code);

  int error_class() const { return error_class_; }
  // Whether this rank has met a failure of the service, as opposed to a mistake of the program.
  bool of_storage() const { return of_storage_; }
  // A code for which MPI_Error_string shows the message. The first failure of the service in each
  // class is also printed, since by default a file's errors are only returned, and many programs
  // never look at them.
  int to_code() const;

 private:
  int error_class_;
  bool of_storage_;
};

// Call it only inside a catch block.
MpiError current_mpi_error();

// Throws unless `code`, which MPI returned, is MPI_SUCCESS.
void check_mpi(int code);

// Gives `file` the error handler of MPI_FILE_NULL, as a new file gets it.
void inherit_error_handler(MPI_File file);

// Marks this thread as being within one of our calls, for an exit handler that must not wait for
// it.
using ActiveCall = ThreadFlag<struct ActiveCallTag>;

// Runs `work`. Returns MPI_SUCCESS, or the code for what it threw.
template <typename Work>
int guarded(Work&& work) {
  const ActiveCall call;
  try {
    work();
    return 0;
  } catch (...) {
    return current_mpi_error().to_code();
  }
}

// For steps whose failure changes nothing that matters.
template <typename Work>
void ignore_errors(Work&& work) {
  try {
    work();
  } catch (...) {
  }
}

// Holds the first error of a rank that must go on to meet the others before it may report it.
class FirstError {
 public:
  // Does nothing once there is an error.
  template <typename Work>
  void run(Work&& work) {
    if (failure_) return;
    try {
      work();
    } catch (...) {
      failure_ = current_mpi_error();
    }
  }

  const std::optional<MpiError>& failure() const { return failure_; }
  void throw_if_failed() const {
    if (failure_) throw MpiError(*failure_);
  }

 private:
  std::optional<MpiError> failure_;
};

}  // namespace clf
