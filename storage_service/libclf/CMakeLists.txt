configure_file(clf.h ${PROJECT_BINARY_DIR}/include/clf.h COPYONLY)

add_library(clf_shared SHARED
  boundary.cpp
  data_calls.cpp
  file_description.cpp
  name_calls.cpp)
target_link_libraries(clf_shared PRIVATE clf_client clf_config)
target_include_directories(clf_shared INTERFACE $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>)
# Connections live as long as the process, so dlclose must not take their code away.
target_link_options(clf_shared PRIVATE
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:-z,nodelete
  LINKER:--no-undefined)
set_target_properties(clf_shared PROPERTIES
  OUTPUT_NAME clf
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
clf_private_runtime(clf_shared)
clf_version_library(clf_shared)
