foreach(program append_in_turns touch_file)
  add_executable(${program} ${program}.c)
  target_link_libraries(${program} PRIVATE clf_options MPI::MPI_C)
endforeach()

clf_test(mount_test
  SOURCES append_test.cpp kernel_cache_test.cpp listing_test.cpp mount_test.cpp
    other_clients_test.cpp random_operations_test.cpp
  LIBRARIES clf_client clf_harness
  NEEDS append_in_turns clf-mount clf_romio parallel_hdf5 touch_file)
