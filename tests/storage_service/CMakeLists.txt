add_subdirectory(config)
add_subdirectory(disk)
add_subdirectory(libclf)
add_subdirectory(rpc)

add_library(clf_cluster STATIC cluster.cpp)
target_link_libraries(clf_cluster PUBLIC clf_daemon clf_harness PRIVATE clf_options GTest::gtest)

clf_test(service_test
  SOURCES
    relay.cpp
    access/merger_test.cpp
    backing/buffered_test.cpp
    backing/direct_test.cpp
    cache/cache_test.cpp
    client/atomic_test.cpp
    client/check_test.cpp
    client/small_access_test.cpp
    daemon/failure_test.cpp
    daemon/limits_test.cpp
    daemon/old_store_test.cpp
    daemon/recovery_test.cpp
    daemon/security_test.cpp
    daemon/stall_test.cpp
    layout/layout_test.cpp
    metadata/first_use_test.cpp
    metadata/group_commit_test.cpp
    metadata/name_space_test.cpp
    protocol/wire_format_test.cpp
    view_io/data_path_test.cpp
  LIBRARIES clf_cluster clf_falls_model
  NEEDS clf)
set_source_files_properties(daemon/old_store_test.cpp PROPERTIES
  COMPILE_DEFINITIONS STORES="${CMAKE_CURRENT_SOURCE_DIR}/stores/")
