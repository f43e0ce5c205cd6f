# The yield shim is built in, so that five ranks on two cores do not spin through every collective.
add_executable(random_io
  checked_file.cpp
  random_access.cpp
  random_hints.cpp
  random_io.cpp
  random_round.cpp
  random_views.cpp
  ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
target_link_libraries(random_io PRIVATE clf_test_types Boost::program_options)

clf_test(random_io_test SOURCES random_io_test.cpp
  LIBRARIES clf_config clf_harness fmt::fmt Boost::program_options NEEDS random_io clf_romio)
clf_test(examples_test SOURCES examples_test.cpp
  LIBRARIES clf_harness NEEDS parallel_hdf5 strided clf_romio)
