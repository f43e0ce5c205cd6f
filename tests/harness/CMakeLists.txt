add_library(clf_scratch STATIC scratch.cpp)
target_link_libraries(clf_scratch PUBLIC clf_options)
target_compile_definitions(clf_scratch PRIVATE CLF_BUILD_DIR="${PROJECT_BINARY_DIR}")

add_library(clf_harness STATIC
  hosts.cpp
  mpi.cpp
  process.cpp
  service.cpp)
target_link_libraries(clf_harness PUBLIC clf_scratch PRIVATE fmt::fmt nlohmann_json::nlohmann_json)
target_compile_definitions(clf_harness PRIVATE
  CLF_TEST_HOSTS="${CMAKE_CURRENT_SOURCE_DIR}/test-hosts"
  CLF_MPIEXEC="${MPIEXEC_EXECUTABLE}")
add_dependencies(clf_harness clf clfd)
