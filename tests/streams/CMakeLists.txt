# GoogleTest cases that every rank runs, with the yield shim built in. streams_test starts them.
add_executable(stream_checks
  failure_checks.cpp
  interface_checks.cpp
  model_checks.cpp
  ranks.cpp
  ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
target_link_libraries(stream_checks PRIVATE clf_options clf_streams GTest::gmock)

clf_test(streams_test
  SOURCES format_test.cpp streams_test.cpp
  LIBRARIES clf_harness clf_streams_format
  NEEDS stream_checks trajectories clf_romio)

foreach(program stream_checks streams_test)
  target_compile_definitions(${program} PRIVATE FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures/")
endforeach()
