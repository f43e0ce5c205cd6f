cmake_minimum_required(VERSION 3.25)

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_C_COMPILER_LAUNCHER ${CCACHE})
  # Without these two it caches nothing that uses a precompiled header.
  set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_SLOPPINESS=pch_defines,time_macros ${CCACHE})
endif()

project(clf VERSION 0.1.0 LANGUAGES C CXX)

option(CLF_TESTS "Build the tests" ON)
option(CLF_BENCH_ONLY "Build only clf-bench, with any MPI" OFF)
option(CLF_WERROR "Treat compiler warnings as errors" ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_C_FLAGS_RELEASE -O2)
set(CMAKE_CXX_FLAGS_RELEASE -O2)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_BUILD_RPATH_USE_ORIGIN ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

include(cmake/dependencies.cmake)
include(cmake/mpi_libraries.cmake)
include(cmake/installed_layout.cmake)

# What all of our own code is compiled with. ROMIO's sources do not link it.
add_library(clf_options INTERFACE)
target_include_directories(clf_options INTERFACE ${PROJECT_SOURCE_DIR})
target_link_libraries(clf_options INTERFACE Boost::headers)
target_compile_definitions(clf_options INTERFACE CLF_VERSION="${PROJECT_VERSION}")
target_compile_options(clf_options INTERFACE
  -Wall -Wextra -Wshadow -Wconversion -Wno-sign-conversion -Wno-missing-field-initializers
  $<$<BOOL:${CLF_WERROR}>:-Werror>
  # GCC 12 reports overlaps that cannot happen inside std::string's operator+.
  $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>)

include(cmake/sanitizers.cmake)
include(cmake/private_runtime.cmake)
include(cmake/precompiled/headers.cmake)

add_subdirectory(base)
if(CLF_BENCH_ONLY)
  add_subdirectory(streams)
  add_subdirectory(mpi_bench)
  return()
endif()
add_subdirectory(falls_core)
add_subdirectory(rdma_transport)
add_subdirectory(storage_service)
if(CLF_SANITIZER)
  add_subdirectory(streams EXCLUDE_FROM_ALL)
else()
  add_subdirectory(preload)
  add_subdirectory(mpi_io)
  add_subdirectory(mpi_front)
  add_subdirectory(adio_clf)
  add_subdirectory(tools)
  add_subdirectory(streams)
  add_subdirectory(mpi_bench)
  add_subdirectory(examples)
  add_subdirectory(packaging)
endif()

if(CLF_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
