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
