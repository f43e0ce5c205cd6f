add_library(scale_footprint STATIC footprint.cpp)
target_link_libraries(scale_footprint PUBLIC clf_client)

add_executable(scale_ranks scale_ranks.cpp ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
target_link_libraries(scale_ranks PRIVATE scale_footprint MPI::MPI_C)

add_executable(scale_check client_checks.cpp file_checks.cpp job_checks.cpp scale_check.cpp)
target_link_libraries(scale_check PRIVATE scale_footprint clf_shared clf_harness)
add_dependencies(scale_check scale_ranks clf_romio)

add_test(NAME Scale.ManyClientsAreServedAtOnce COMMAND scale_check clients=40)
add_test(NAME Scale.MoreConnectionsThanThreadsAreServedAtOnce COMMAND scale_check connections=300)
add_test(NAME Scale.RanksStayOnSharedMemoryWithManyServers COMMAND scale_check spread=24)
add_test(NAME Scale.SmallFilesComeAndGoOnSeveralServers COMMAND scale_check servers=5)
add_test(NAME Scale.ManyRanksCompleteACollective COMMAND scale_check ranks=8)
add_test(NAME Scale.ADirectoryHoldsSeveralPagesOfFiles COMMAND scale_check files=1100)
add_test(NAME Scale.OpeningAndClosingLeaksNothing COMMAND scale_check cycles=300)
get_property(scale_tests DIRECTORY PROPERTY TESTS)
set_tests_properties(${scale_tests} PROPERTIES TIMEOUT 300)
