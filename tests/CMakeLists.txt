find_package(GTest REQUIRED)
include(GoogleTest)

enable_language(Fortran)
find_program(MPI_Fortran_COMPILER NAMES mpif90.mpich mpif90 REQUIRED)
find_package(MPI REQUIRED COMPONENTS Fortran)

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
set(CMAKE_CXX_FLAGS_RELEASE -O1)
set(CMAKE_Fortran_FLAGS_RELEASE -O0)

# clf_test(NAME SOURCES files... LIBRARIES targets... [NEEDS targets...] [FILTER pattern])
# A GoogleTest program whose tests each become a CTest test. NEEDS names what it runs.
# FILTER, as for --gtest_filter, leaves out tests that are run some other way.
function(clf_test name)
  cmake_parse_arguments(test "" "FILTER" "SOURCES;LIBRARIES;NEEDS" ${ARGN})
  add_executable(${name} ${test_SOURCES})
  target_link_libraries(${name} PRIVATE ${test_LIBRARIES} clf_options GTest::gmock GTest::gtest_main)
  if(test_NEEDS)
    add_dependencies(${name} ${test_NEEDS})
  endif()
  if(test_FILTER)
    set(filter TEST_FILTER ${test_FILTER})
  endif()
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
    ${filter} PROPERTIES TIMEOUT 300 ENVIRONMENT "UCX_TLS=self,sm")
endfunction()

add_subdirectory(harness)
add_subdirectory(falls_core)
add_subdirectory(rdma_transport)
add_subdirectory(storage_service)
add_subdirectory(adio_clf)
add_subdirectory(tools)
add_subdirectory(streams)
add_subdirectory(mpi_bench)
add_subdirectory(mpich_suite)
add_subdirectory(packaging)
add_subdirectory(rdma)
