# The yield shim is built in, so that ranks that wait leave the cores to the daemons.
set(yield ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
clf_mpi_programs(own_paths_programs mixed_calls
  SOURCES mixed_calls.cpp mpi_session.cpp play.cpp posix_steps.cpp ${yield}
  LIBRARIES fmt::fmt Boost::program_options)

add_executable(restarter restarter.cpp ${yield})
target_link_libraries(restarter PRIVATE clf_options fmt::fmt Boost::program_options mpi::mpich)
