# Every tree knows how to compile these, for the lint, but only those of address and fuzz do.
add_library(fuzz_targets OBJECT EXCLUDE_FROM_ALL
  falls.cpp
  layout.cpp
  main.cpp
  memory_disk.cpp
  messages.cpp
  requests.cpp
  side_file.cpp)
target_link_libraries(fuzz_targets PUBLIC clf_daemon clf_falls_model clf_scratch clf_streams_format)
set_source_files_properties(side_file.cpp PROPERTIES COMPILE_DEFINITIONS
  SIDE_FILE="${PROJECT_SOURCE_DIR}/tests/streams/fixtures/format1.streams.meta")

if(NOT CLF_COVERAGE)
  return()
endif()

# The decoders of messages are templates, and so are compiled here.
set_source_files_properties(messages.cpp PROPERTIES
  COMPILE_OPTIONS ${CLF_COVERAGE} SKIP_PRECOMPILE_HEADERS ON)
add_executable(fuzzer)
target_link_libraries(fuzzer PRIVATE fuzz_targets clf_streams_format)
target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)

foreach(target falls layout messages requests side_file)
  add_test(NAME Fuzz.${target} COMMAND ${PROJECT_SOURCE_DIR}/scripts/fuzz --brief ${target})
  set_tests_properties(Fuzz.${target} PROPERTIES TIMEOUT 300)
endforeach()
