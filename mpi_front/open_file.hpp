// An open clf file, with what MPI's queries return of it and a GroupFile does not keep.
#pragma once

#include <mpi.h>

#include <boost/core/noncopyable.hpp>
#include <memory>

#include "mpi_io/datatype/kept_type.hpp"
#include "mpi_io/file/group_file.hpp"

namespace clf::front {

struct OpenFile : boost::noncopyable {
  // Takes over `duplicate`.
  OpenFile(MPI_Comm duplicate, int mode_flags) : comm(duplicate), mode(mode_flags) {}
  ~OpenFile() {
    file.reset();
    free_kept_type(etype);
    free_kept_type(filetype);
    PMPI_Comm_free(&comm);
  }

  MPI_Comm comm;
  const int mode;
  std::unique_ptr<GroupFile> file;
  MPI_Datatype etype = MPI_BYTE;  // Both from keep_type().
  MPI_Datatype filetype = MPI_BYTE;
};

}  // namespace clf::front
