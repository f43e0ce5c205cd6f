configure_file(clf_streams.hpp ${PROJECT_BINARY_DIR}/include/clf_streams.hpp COPYONLY)

# The side file's parser makes no MPI call, and is tested on its own.
add_library(clf_streams_format OBJECT error.cpp format.cpp)
target_link_libraries(clf_streams_format PUBLIC clf_options fmt::fmt MPI::MPI_C PkgConfig::isal)

add_library(clf_streams SHARED
  batch.cpp
  block_index.cpp
  cursors.cpp
  error_propagation.cpp
  extent_list.cpp
  file.cpp
  log.cpp
  mpi_file.cpp
  page_cache.cpp
  plain_array.cpp
  rows.cpp
  session.cpp
  storage.cpp
  stream.cpp
  streams.cpp
  vp_range.cpp)
# A user of the installed library brings MPI in its own way.
target_link_libraries(clf_streams PUBLIC $<BUILD_INTERFACE:MPI::MPI_C>
  PRIVATE clf_base clf_streams_format)
target_include_directories(clf_streams INTERFACE $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>)
target_compile_features(clf_streams INTERFACE cxx_std_20)
# The loops over VPs need their branches on the mask and the sizes moved out.
set_source_files_properties(batch.cpp cursors.cpp log.cpp rows.cpp PROPERTIES
  COMPILE_OPTIONS $<$<CONFIG:Release>:-O3>)
# MPI_Finalize and exit may call into the library, so dlclose must not take its code away.
target_link_options(clf_streams PRIVATE LINKER:--no-undefined LINKER:-z,nodelete
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(clf_streams PROPERTIES
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
clf_version_library(clf_streams)
