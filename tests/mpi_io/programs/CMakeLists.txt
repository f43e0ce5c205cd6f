# The yield shim is built in, so that five ranks on two cores do not spin through every collective.
clf_mpi_programs(programs random_io
  SOURCES
    checked_file.cpp
    random_access.cpp
    random_hints.cpp
    random_io.cpp
    random_round.cpp
    random_views.cpp
    ../datatype/random_type.cpp
    ../datatype/type.cpp
    ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp
  LIBRARIES fmt::fmt Boost::program_options)

clf_test(random_io_test SOURCES random_io_test.cpp
  LIBRARIES clf_config clf_harness fmt::fmt Boost::program_options NEEDS ${programs} clf_romio)
# The number of servers changes nothing in a front.
foreach(mpi IN LISTS test_mpis)
  clf_test_on_mpi(random_io_test ${mpi} Servers/*/2:RandomIoThroughTheCache.*)
endforeach()
clf_test(examples_test SOURCES examples_test.cpp
  LIBRARIES clf_harness NEEDS parallel_hdf5 strided clf_romio)
