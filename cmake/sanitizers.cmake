# Trees with a sanitizer, which CMakePresets.json names. They have the service and its tests, and
# nothing that needs MPI, whose own leaks and races would drown ours.
set(CLF_SANITIZER "" CACHE STRING "address (with undefined behaviour), fuzz or thread")

if(NOT CLF_SANITIZER)
  return()
elseif(CLF_SANITIZER MATCHES "^(address|fuzz)$")
  # The checks of dynamic types fail across libraries that hide their symbols.
  set(sanitize -fsanitize=address,undefined -fno-sanitize=vptr,function -fno-sanitize-recover=all)
  # What guides the fuzzer. Tracing comparisons makes the build and the tests slower, and their
  # brief runs of the fuzzer do with edges alone.
  set(CLF_COVERAGE -fsanitize-coverage=inline-8bit-counters,pc-table)
  if(CLF_SANITIZER STREQUAL fuzz)
    set(CLF_COVERAGE -fsanitize=fuzzer-no-link)
  endif()
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
elseif(CLF_SANITIZER STREQUAL thread)
  set(sanitize -fsanitize=thread)
else()
  message(FATAL_ERROR "CLF_SANITIZER must be address, fuzz or thread, not ${CLF_SANITIZER}")
endif()
if(NOT CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  message(FATAL_ERROR "CLF_SANITIZER needs clang; use cmake --preset ${CLF_SANITIZER}")
endif()

set(CMAKE_CXX_FLAGS_RELEASE "-O1 ${CLF_COVERAGE}")
add_compile_options(${sanitize} -g1 -fno-omit-frame-pointer)
add_link_options(${sanitize})
# A kernel with wide address randomisation may load a program where clang 14 keeps its heap.
string(APPEND CMAKE_EXE_LINKER_FLAGS " -no-pie")
# A shared library finds the sanitizer's functions in the program.
target_link_options(clf_options INTERFACE LINKER:-z,undefs)

# Optimising the bodies of tests takes longer than it saves when they run.
set(CLF_GTEST_OPTIONS -O0)
# Otherwise ccache cannot share a precompiled header.
add_compile_options("SHELL:-Xclang -fno-pch-timestamp")

# `clf start` runs the clfd that lies beside it, so a copy of the usual command does for the tests.
add_custom_target(clf
  COMMAND ${CMAKE_COMMAND} -E copy_if_different ${PROJECT_SOURCE_DIR}/build/bin/clf
    ${PROJECT_BINARY_DIR}/bin/clf)
