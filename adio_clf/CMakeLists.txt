add_subdirectory(romio)

add_library(clf_romio SHARED
  completion_calls.cpp
  control_calls.cpp
  data_calls.cpp
  driver.cpp
  error_handlers.cpp
  front.cpp
  glue.cpp
  handle.cpp
  init_calls.cpp
  romio_backoff.cpp
  romio_lock.cpp
  romio_methods.cpp)
target_link_libraries(clf_romio PRIVATE romio clf_mpi_io_mpich clf_path_calls clf_sanitizer_options)
add_dependencies(clf_romio clf_paths)
# Its threads and an exit handler last as long as the process.
target_link_options(clf_romio PRIVATE LINKER:--no-undefined LINKER:-z,nodelete)
clf_private_runtime(clf_romio)
clf_version_library(clf_romio)

# The blocking calls that romio_backoff.cpp steps in for.
foreach(call Allgather Allreduce Alltoall Bcast Gather Gatherv Waitall)
  target_link_options(clf_romio PRIVATE LINKER:--wrap=PMPI_${call})
endforeach()
