# The tests that match Rdma* need an RDMA device, and tests/rdma runs them.
clf_test(transport_test
  SOURCES fallback_test.cpp footprint_test.cpp lifetime_test.cpp refusal_test.cpp staging_test.cpp
    transfer_test.cpp verbs/model_test.cpp
  LIBRARIES clf_transport
  FILTER -Rdma*)
target_include_directories(transport_test SYSTEM PRIVATE ${ucx_INCLUDE_DIRS} ${verbs_INCLUDE_DIRS})

# The rest needs an RDMA device or MPI, which the sanitizers are not run with.
if(CLF_SANITIZER)
  return()
endif()

# The two sources take the place of the library's own, as they do in a build without RDMA.
clf_test(without_rdma_test
  SOURCES without_rdma_test.cpp ${PROJECT_SOURCE_DIR}/rdma_transport/without_verbs.cpp
    ${PROJECT_SOURCE_DIR}/rdma_transport/ucx/without_fabric.cpp
  LIBRARIES clf_transport)

add_executable(library_loader verbs/library_loader.cpp)
target_link_libraries(library_loader PRIVATE clf_options ${CMAKE_DL_LIBS})

# A program of its own, since it stands in for some functions of libibverbs.
clf_test(verbs_test
  SOURCES verbs/calls_test.cpp verbs/connection_test.cpp verbs/registration_test.cpp
    verbs/stale_pages_test.cpp verbs/unmap_watch_test.cpp
  LIBRARIES clf_client clf_harness ${CMAKE_DL_LIBS}
  NEEDS clf_shared library_loader
  FILTER -Rdma*)
target_include_directories(verbs_test SYSTEM PRIVATE ${verbs_INCLUDE_DIRS})
target_link_options(verbs_test PRIVATE
  LINKER:--wrap=rdma_connect,--wrap=ibv_create_cq,--wrap=ibv_reg_mr_iova2)
target_compile_definitions(verbs_test PRIVATE
  CLF_LOADER="$<TARGET_FILE:library_loader>" CLF_LIBRARY="$<TARGET_FILE:clf_shared>")

# It passes if it succeeds and prints nothing, not even a warning from UCX.
add_executable(transport_beside_mpi ucx/beside_mpi.cpp)
target_link_libraries(transport_beside_mpi PRIVATE clf_transport MPI::MPI_C)
add_test(NAME Ucx.WorksQuietlyBesideMpi
  COMMAND ${MPIEXEC_EXECUTABLE} -n 2 $<TARGET_FILE:transport_beside_mpi>)
set_tests_properties(Ucx.WorksQuietlyBesideMpi PROPERTIES
  TIMEOUT 300 ENVIRONMENT "UCX_TLS=self,sm" FAIL_REGULAR_EXPRESSION ".")
