set(datatype_sources
  datatype/constructors.cpp
  datatype/contents.cpp
  datatype/convert.cpp
  datatype/external32.cpp
  datatype/signature.cpp)
set(sources
  runtime/agreement.cpp
  runtime/communicators.cpp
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
  file/backing_choice.cpp
  file/data_calls.cpp
  file/file_pointers.cpp
  file/forced_file_system.cpp
  file/group_file.cpp
  file/layout_follower.cpp
  file/local_namesake.cpp
  file/opening.cpp
  file/real_files.cpp
  file/selection.cpp
  pmpi/completion_calls.cpp
  pmpi/requests.cpp)

# The same sources for each binary interface of MPI, with its mpi.h. They link to no MPI. The front
# that links them defines what runtime/front.hpp asks for.
foreach(abi IN LISTS CLF_MPI_ABIS)
  add_library(clf_datatype_${abi} STATIC ${datatype_sources})
  target_link_libraries(clf_datatype_${abi} PUBLIC clf_falls mpi::${abi}_header ${CMAKE_DL_LIBS})
  add_library(clf_mpi_io_${abi} STATIC ${sources})
  target_link_libraries(clf_mpi_io_${abi} PUBLIC
    clf_client clf_config clf_datatype_${abi} Threads::Threads)
  clf_lint_for_one_abi(${abi} clf_datatype_${abi} clf_mpi_io_${abi})
endforeach()
# The front for unknown MPIs takes from these only the functions that make no MPI call.
target_compile_options(clf_mpi_io_standard PRIVATE -ffunction-sections -fdata-sections)
