add_subdirectory(config)
add_subdirectory(libclf)

clf_test(service_test
  SOURCES atomic_test.cpp cache_test.cpp check_test.cpp cluster.cpp data_path_test.cpp failure_test.cpp layout_test.cpp limits_test.cpp
    merger_test.cpp name_space_test.cpp old_store_test.cpp recovery_test.cpp relay.cpp security_test.cpp small_access_test.cpp
    stall_test.cpp
  LIBRARIES clf_daemon clf_harness clf_falls_model
  NEEDS clf)
set_source_files_properties(old_store_test.cpp PROPERTIES
  COMPILE_DEFINITIONS STORES="${CMAKE_CURRENT_SOURCE_DIR}/stores/")
