add_library(fault_shim MODULE quick_keepalive.cpp shim.cpp)
target_link_libraries(fault_shim PRIVATE clf_options)
set_target_properties(fault_shim PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)

add_library(clf_faults OBJECT
  call.cpp
  client_process.cpp
  daemon_host.cpp
  disk_image.cpp
  fault.cpp
  file_model.cpp
  judge.cpp
  name_model.cpp
  network.cpp
  quick_keepalive.cpp
  saboteur.cpp
  site.cpp
  trial.cpp
  workload.cpp)
target_link_libraries(clf_faults PUBLIC clf_client clf_harness fmt::fmt)

add_executable(fault_runs main.cpp)
target_link_libraries(fault_runs PRIVATE clf_faults Boost::program_options)
add_dependencies(fault_runs fault_shim)

add_executable(job_ranks job_ranks.cpp)
target_link_libraries(job_ranks PRIVATE clf_options MPI::MPI_C)

clf_test(faults_test
  SOURCES faults_test.cpp job_test.cpp
  LIBRARIES clf_faults
  NEEDS clf_romio fault_runs job_ranks)
