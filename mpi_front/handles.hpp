// The MPI_File of a clf file. It is a real one, which the MPI has opened on an empty local file. So
// the MPI converts it for Fortran, and keeps and calls its error handler, in whatever language.
#pragma once

#include <mpi.h>

#include <boost/core/noncopyable.hpp>
#include <memory>

#include "mpi_front/open_file.hpp"

namespace clf::front {

// Safe for any number of threads.
class Handle : boost::noncopyable {
 public:
  struct GiveBack {
    void operator()(Handle* handle) const;
  };
  // Ends with the file that it holds, if any.
  using Owner = std::unique_ptr<Handle, GiveBack>;

  // `mpi` is the MPI library, for dlsym. Profilers must not see the local file.
  static void use_library(void* mpi);
  // A handle that holds no file yet, and has the error handler of MPI_FILE_NULL.
  static Owner take();
  // Null if `value` is one of the MPI's own files, or none at all.
  static Handle* find(MPI_File value);

  explicit Handle(MPI_File value) : value_(value) {}

  MPI_File value() const { return value_; }
  void hold(std::unique_ptr<OpenFile> file) { file_ = std::move(file); }
  bool holds_file() const { return file_ != nullptr; }
  // Throws if the file has been closed.
  OpenFile& open_file() const;

 private:
  MPI_File value_;
  std::unique_ptr<OpenFile> file_;
};

}  // namespace clf::front
