// The MPI-IO calls that the benchmark makes, so that two implementations can alternate in one run.
#pragma once

#include <mpi.h>

namespace clf::bench {

// The defaults are what any program calls: the MPI library, or a library that is preloaded.
struct Library {
  decltype(&MPI_File_open) open = MPI_File_open;
  decltype(&MPI_File_close) close = MPI_File_close;
  decltype(&MPI_File_delete) remove = MPI_File_delete;
  decltype(&MPI_File_get_info) get_info = MPI_File_get_info;
  decltype(&MPI_File_get_size) get_size = MPI_File_get_size;
  decltype(&MPI_File_set_atomicity) set_atomicity = MPI_File_set_atomicity;
  decltype(&MPI_File_sync) sync = MPI_File_sync;
  decltype(&MPI_File_set_view) set_view = MPI_File_set_view;
  decltype(&MPI_File_write_at) write_at = MPI_File_write_at;
  decltype(&MPI_File_write_at_all) write_at_all = MPI_File_write_at_all;
  decltype(&MPI_File_iwrite_at) iwrite_at = MPI_File_iwrite_at;
  decltype(&MPI_File_iwrite_at_all) iwrite_at_all = MPI_File_iwrite_at_all;
  decltype(&MPI_File_read_at) read_at = MPI_File_read_at;
  decltype(&MPI_File_read_at_all) read_at_all = MPI_File_read_at_all;
};

// The MPI library's own calls, whatever is preloaded. Throws if MPI is not a shared library.
Library stock_library();

}  // namespace clf::bench
