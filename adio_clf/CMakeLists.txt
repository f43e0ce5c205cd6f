add_subdirectory(datatype)
add_subdirectory(romio)

add_library(clf_romio SHARED
  background.cpp
  completion_calls.cpp
  control_calls.cpp
  data_calls.cpp
  driver.cpp
  error_handlers.cpp
  errors.cpp
  file_view.cpp
  generic_methods.cpp
  given_hint.cpp
  glue.cpp
  group.cpp
  handle.cpp
  hint_log.cpp
  hints.cpp
  hints_file.cpp
  info.cpp
  init_calls.cpp
  layout_follower.cpp
  local_namesake.cpp
  open_file.cpp
  open_file_access.cpp
  open_file_cache.cpp
  open_file_plan.cpp
  open_file_pointers.cpp
  program_end.cpp
  requests.cpp
  romio_lock.cpp
  sanitizer_options.cpp
  selection.cpp
  stretch_buffer.cpp
  summary.cpp
  tally.cpp
  transfer.cpp
  waiting.cpp)
target_link_libraries(clf_romio PRIVATE
  romio clf_client clf_config clf_datatype clf_options Threads::Threads ${CMAKE_DL_LIBS})
# Its threads and an exit handler last as long as the process.
target_link_options(clf_romio PRIVATE LINKER:--no-undefined LINKER:-z,nodelete)
clf_private_runtime(clf_romio)
clf_version_library(clf_romio)

# The blocking calls that waiting.cpp steps in for.
foreach(call Allgather Allreduce Alltoall Bcast Gather Gatherv Waitall)
  target_link_options(clf_romio PRIVATE LINKER:--wrap=PMPI_${call})
endforeach()
