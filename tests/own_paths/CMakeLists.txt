# The yield shim is built in, so that ranks that wait leave the cores to the daemons.
set(yield ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
clf_mpi_programs(own_paths_programs mixed_calls
  SOURCES mixed_calls.cpp mpi_session.cpp play.cpp posix_steps.cpp ${yield}
  LIBRARIES fmt::fmt Boost::program_options)

add_executable(restarter restarter.cpp ${yield})
target_link_libraries(restarter PRIVATE clf_options fmt::fmt Boost::program_options mpi::mpich)

clf_test(own_paths_test
  SOURCES pnetcdf_test.cpp runs_test.cpp targets_test.cpp
  LIBRARIES clf_harness fmt::fmt
  NEEDS ${own_paths_programs} restarter clf_mpi clf_romio)
target_compile_definitions(own_paths_test PRIVATE
  CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}" CLF_MPIEXEC="${MPIEXEC_EXECUTABLE}")
