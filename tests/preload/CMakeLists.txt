add_library(unknown_mpi SHARED unknown_mpi.c)
target_link_libraries(unknown_mpi PRIVATE clf_options)
set_target_properties(unknown_mpi PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)
add_executable(on_unknown_mpi on_unknown_mpi.c)
target_link_libraries(on_unknown_mpi PRIVATE clf_options unknown_mpi)

clf_mpi_programs(programs show_libraries SOURCES show_libraries.c)

clf_test(preload_test SOURCES preload_test.cpp LIBRARIES clf_harness
  NEEDS clf_mpi clf_romio on_unknown_mpi ${programs} FILTER -UnderEachMpi.*:Python.*)
foreach(mpi IN LISTS test_mpis)
  # Debian builds its Python packages for Open MPI.
  if(mpi STREQUAL openmpi)
    clf_test_on_mpi(preload_test ${mpi} UnderEachMpi.*:Python.*)
  else()
    clf_test_on_mpi(preload_test ${mpi} UnderEachMpi.*)
  endif()
endforeach()

add_executable(path_probe path_probe.c)
target_link_libraries(path_probe PRIVATE clf_options ${CMAKE_DL_LIBS})
add_executable(path_habits path_habits.cpp)
target_link_libraries(path_habits PRIVATE clf_options ${CMAKE_DL_LIBS} Threads::Threads)
add_executable(path_statements path_statements.f90)
foreach(gate call_gate drain_gate)
  add_library(${gate} SHARED ${gate}.c)
  target_link_libraries(${gate} PRIVATE clf_options)
  set_target_properties(${gate} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)
endforeach()
add_executable(marked_as_go marked_as_go.c)
target_link_libraries(marked_as_go PRIVATE clf_options)
add_executable(path_bench path_bench.c)
target_link_libraries(path_bench PRIVATE clf_options)
clf_mpi_programs(writers write_files SOURCES write_files.c)

clf_test(path_calls_test SOURCES pending_names_test.cpp racing_calls_test.cpp stored_names_test.cpp
  LIBRARIES clf_harness
  NEEDS clf_mpi clf_romio call_gate drain_gate marked_as_go path_habits path_probe path_statements
    ${writers})
clf_test_on_mpi(path_calls_test openmpi *)
