# The checks that run on every rank: a plain MPI program, which driver_test starts under mpiexec.
add_library(driver_checks OBJECT
  access_checks.cpp
  error_checks.cpp
  external32_checks.cpp
  failed_call_checks.cpp
  hints_file_checks.cpp
  layout_checks.cpp
  nonblocking_checks.cpp
  open_checks.cpp
  ranks.cpp
  shared_checks.cpp
  summary_checks.cpp
  transposition_checks.cpp)
target_link_libraries(driver_checks PUBLIC clf_options GTest::gmock MPI::MPI_C Threads::Threads)

add_executable(driver_ranks)
target_link_libraries(driver_ranks PRIVATE driver_checks)
add_executable(driver_ranks_linked)
target_link_libraries(driver_ranks_linked PRIVATE clf_romio driver_checks)

add_executable(odd_ends odd_ends.c)
target_link_libraries(odd_ends PRIVATE clf_options MPI::MPI_C)

add_library(full_disk MODULE full_disk.cpp)
target_link_libraries(full_disk PRIVATE clf_options ${CMAKE_DL_LIBS})
set_target_properties(full_disk PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)

clf_test(driver_test
  SOURCES driver_test.cpp
  LIBRARIES clf_harness
  NEEDS clf_romio driver_ranks driver_ranks_linked full_disk odd_ends)
target_compile_definitions(driver_test PRIVATE CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
