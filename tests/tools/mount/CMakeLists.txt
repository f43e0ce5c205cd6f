add_executable(touch_file touch_file.c)
target_link_libraries(touch_file PRIVATE clf_options MPI::MPI_C)

clf_test(mount_test
  SOURCES mount_test.cpp random_operations_test.cpp
  LIBRARIES clf_harness
  NEEDS clf-mount clf_romio parallel_hdf5 touch_file)
