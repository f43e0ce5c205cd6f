# The tests that need an RDMA device. Each CTest test here may cost a guest's boot, so it runs whole
# programs. `ctest -L rdma` runs them all.

# rdma_program(NAME SOURCES files... LIBRARIES targets...)
function(rdma_program name)
  cmake_parse_arguments(program "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${program_SOURCES})
  target_link_libraries(${name} PRIVATE ${program_LIBRARIES} clf_options GTest::gmock GTest::gtest_main)
endfunction()

# rdma_test(NAME COMMAND...)
# The command runs GoogleTest programs, which succeed even if they skip tests or have none to run.
function(rdma_test name)
  add_test(NAME Rdma.${name} COMMAND ${ARGN})
  set_tests_properties(Rdma.${name} PROPERTIES
    LABELS rdma TIMEOUT 900 PROCESSORS 2 ENVIRONMENT "UCX_TLS=self,sm"
    FAIL_REGULAR_EXPRESSION "\\[  SKIPPED \\];\\[  PASSED  \\] 0 tests")
endfunction()

set(on_device ${CMAKE_CURRENT_SOURCE_DIR}/on-device $<TARGET_FILE:clf>)

rdma_program(guest_test SOURCES guest_test.cpp LIBRARIES clf_harness)
target_compile_definitions(guest_test PRIVATE CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
rdma_test(Guest guest_test)

rdma_program(fabric_test SOURCES commands_test.cpp loans_test.cpp ucx_fabric_test.cpp
  LIBRARIES clf_cluster clf_harness clf_config clf_transport)
target_include_directories(fabric_test SYSTEM PRIVATE ${ucx_INCLUDE_DIRS})
add_dependencies(fabric_test clf_romio strided)
rdma_test(CommandsAndUcxRc ${on_device} $<TARGET_FILE:fabric_test>)

rdma_test(TransportSuite ${on_device} $<TARGET_FILE:transport_test> --gtest_filter=Rdma*)
rdma_test(Verbs ${on_device} $<TARGET_FILE:verbs_test>)

# Three ranks on three servers. Each round draws independent and collective calls.
rdma_test(RandomIo ${on_device}
  sh -c [["$@" --transport=verbs && "$@" --transport=ucx --setting=ucx_path=rc]] sh
  $<TARGET_FILE:random_io_test> --gtest_filter=Servers/*/3 --ranks=3 --rounds=10 --largest=6000000
  --timeout=600)
# Servers merge windows only for collective calls.
set_property(TEST Rdma.RandomIo APPEND PROPERTY FAIL_REGULAR_EXPRESSION " 0 windows were merged")

rdma_test(RandomIoThroughTheCache ${on_device}
  sh -c [["$@" --transport=verbs && "$@" --transport=ucx --setting=ucx_path=rc]] sh
  $<TARGET_FILE:random_io_test> --gtest_filter=RandomIoThroughTheCache.* --ranks=2 --rounds=4
  --largest=1500000 --timeout=600)
