add_library(fault_shim MODULE quick_keepalive.cpp shim.cpp)
target_link_libraries(fault_shim PRIVATE clf_options)
set_target_properties(fault_shim PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)

add_library(clf_faults OBJECT
  call.cpp
  checker.cpp
  client_process.cpp
  daemon_host.cpp
  disk_image.cpp
  fault.cpp
  fault_injector.cpp
  file_model.cpp
  name_model.cpp
  name_tree.cpp
  network.cpp
  quick_keepalive.cpp
  site.cpp
  testbed.cpp
  trial.cpp
  workload.cpp)
target_link_libraries(clf_faults PUBLIC clf_client clf_harness fmt::fmt)

# The yield shim is built in, so that ranks that wait leave the cores to the daemons.
add_executable(fault_rank mpi/rank.cpp ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
target_link_libraries(fault_rank PRIVATE clf_options MPI::MPI_C)

add_executable(fault_runs
  main.cpp
  mpi/call.cpp
  mpi/checker.cpp
  mpi/contents.cpp
  mpi/job.cpp
  mpi/trial.cpp
  mpi/workload.cpp)
target_link_libraries(fault_runs PRIVATE clf_faults Boost::program_options)
# It takes MPI's error classes from mpi.h, and makes no MPI call.
target_include_directories(fault_runs SYSTEM PRIVATE ${MPI_C_INCLUDE_DIRS})
target_compile_definitions(fault_runs PRIVATE MPICH_SKIP_MPICXX CLF_MPIEXEC="${MPIEXEC_EXECUTABLE}")
add_dependencies(fault_runs clf_romio fault_rank fault_shim)

add_executable(job_ranks job_ranks.cpp)
target_link_libraries(job_ranks PRIVATE clf_options MPI::MPI_C)

clf_test(faults_test
  SOURCES faults_test.cpp job_test.cpp
  LIBRARIES clf_faults
  NEEDS fault_runs job_ranks)
