clf_test(tools_test
  SOURCES file_commands_test.cpp service_commands_test.cpp
  LIBRARIES clf_harness
  NEEDS clf_romio)
