# The checks that run on every rank: a plain MPI program, which driver_test starts under mpiexec.
clf_mpi_programs(programs driver_ranks
  SOURCES
    access_checks.cpp
    backing_checks.cpp
    counted_checks.cpp
    error_checks.cpp
    external32_checks.cpp
    failed_call_checks.cpp
    hints_file_checks.cpp
    large_checks.cpp
    late_error_checks.cpp
    layout_checks.cpp
    nonblocking_checks.cpp
    open_checks.cpp
    ranks.cpp
    shared_checks.cpp
    summary_checks.cpp
    thread_checks.cpp
    transposition_checks.cpp
  LIBRARIES GTest::gmock Threads::Threads)
clf_mpi_programs(programs odd_ends SOURCES odd_ends.c)

add_executable(driver_ranks_linked)
target_link_libraries(driver_ranks_linked PRIVATE clf_romio driver_ranks_objects)

add_library(full_disk MODULE full_disk.cpp)
target_link_libraries(full_disk PRIVATE clf_options ${CMAKE_DL_LIBS})
set_target_properties(full_disk PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)

clf_test(driver_test
  SOURCES adio_build_test.cpp broken_service_test.cpp driver_test.cpp real_files_test.cpp
  LIBRARIES clf_harness
  NEEDS clf_romio driver_ranks_linked full_disk ${programs}
  FILTER -Front.*)
target_compile_definitions(driver_test PRIVATE CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
foreach(mpi IN LISTS test_mpis)
  set(filter -Adio*)
  # Open MPI has sessions from version 5 on.
  if(mpi STREQUAL openmpi)
    string(APPEND filter :*OnlyASession*)
  endif()
  clf_test_on_mpi(driver_test ${mpi} ${filter})
endforeach()
