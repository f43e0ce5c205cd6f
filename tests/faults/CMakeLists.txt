add_library(fault_shim MODULE quick_keepalive.cpp shim.cpp)
target_link_libraries(fault_shim PRIVATE clf_options)
set_target_properties(fault_shim PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)

add_executable(fault_runs
  call.cpp
  client_process.cpp
  daemon_host.cpp
  disk_image.cpp
  file_model.cpp
  judge.cpp
  main.cpp
  name_model.cpp
  network.cpp
  quick_keepalive.cpp
  run.cpp
  saboteur.cpp
  site.cpp
  workload.cpp)
target_link_libraries(fault_runs PRIVATE clf_client clf_harness fmt::fmt Boost::program_options)
add_dependencies(fault_runs fault_shim)
