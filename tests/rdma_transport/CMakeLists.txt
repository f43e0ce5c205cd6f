# The tests that match Rdma* need an RDMA device, and tests/rdma runs them.
clf_test(transport_test
  SOURCES lifetime_test.cpp refusal_test.cpp transfer_test.cpp
  LIBRARIES clf_transport PkgConfig::verbs
  FILTER -Rdma*)

# It passes if it succeeds and prints nothing, not even a warning from UCX.
add_executable(transport_beside_mpi beside_mpi.cpp)
target_link_libraries(transport_beside_mpi PRIVATE clf_transport MPI::MPI_C)
add_test(NAME Ucx.WorksQuietlyBesideMpi COMMAND ${MPIEXEC_EXECUTABLE} -n 2 $<TARGET_FILE:transport_beside_mpi>)
set_tests_properties(Ucx.WorksQuietlyBesideMpi PROPERTIES
  TIMEOUT 300 ENVIRONMENT "UCX_TLS=self,sm" FAIL_REGULAR_EXPRESSION ".")
