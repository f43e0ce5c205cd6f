add_library(old_mpich MODULE old_mpich.c)
set_target_properties(old_mpich PROPERTIES C_VISIBILITY_PRESET default)
target_link_libraries(old_mpich PRIVATE clf_options)

clf_test(tools_test
  SOURCES doctor_test.cpp file_commands_test.cpp service_commands_test.cpp
  LIBRARIES clf_harness
  NEEDS clf_romio old_mpich)
