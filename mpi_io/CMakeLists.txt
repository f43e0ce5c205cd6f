add_library(clf_datatype STATIC
  datatype/constructors.cpp
  datatype/contents.cpp
  datatype/convert.cpp
  datatype/external32.cpp
  datatype/signature.cpp)
target_link_libraries(clf_datatype PUBLIC clf_falls MPI::MPI_C)

# Objects, so that a front exports the MPI functions in pmpi/, which nothing of ours calls. The front
# defines what runtime/front.hpp asks for.
add_library(clf_mpi_io OBJECT
  runtime/agreement.cpp
  runtime/errors.cpp
  runtime/operation_queue.cpp
  runtime/program_end.cpp
  runtime/statistics.cpp
  runtime/waiting.cpp
  hints/given_hint.cpp
  hints/hints.cpp
  hints/hints_file.cpp
  hints/info.cpp
  summary/hint_log.cpp
  summary/summary.cpp
  methods/atomic.cpp
  methods/bounce_buffer.cpp
  methods/disk_directed.cpp
  methods/file_view.cpp
  methods/transfer.cpp
  methods/two_phase.cpp
  methods/view_io.cpp
  methods/write_behind.cpp
  file/access_plan.cpp
  file/data_calls.cpp
  file/file_pointers.cpp
  file/group_file.cpp
  file/layout_follower.cpp
  file/local_namesake.cpp
  file/opening.cpp
  file/selection.cpp
  pmpi/completion_calls.cpp
  pmpi/requests.cpp)
target_link_libraries(clf_mpi_io PUBLIC clf_client clf_config clf_datatype Threads::Threads ${CMAKE_DL_LIBS})
