# The headers in this folder are compiled once for all targets, since parsing them is a third of the
# work for a usual file. A target may use one only if it is compiled alike.

# Programs would otherwise get -fPIE.
target_compile_options(clf_options INTERFACE $<$<COMPILE_LANGUAGE:CXX>:-fPIC>)
target_compile_definitions(clf_options INTERFACE
  $<TARGET_PROPERTY:fmt::fmt,INTERFACE_COMPILE_DEFINITIONS>)
target_include_directories(clf_options SYSTEM INTERFACE
  $<TARGET_PROPERTY:fmt::fmt,INTERFACE_INCLUDE_DIRECTORIES>)

# clf_precompile(NAME HEADER LIBRARIES...)
# Makes the target precompiled_NAME, with the flags of the calling folder.
function(clf_precompile name header)
  set(empty ${CMAKE_CURRENT_BINARY_DIR}/precompiled_${name}.cpp)
  file(CONFIGURE OUTPUT ${empty} CONTENT "")
  add_library(precompiled_${name} OBJECT EXCLUDE_FROM_ALL ${empty})
  target_link_libraries(precompiled_${name} PRIVATE clf_options ${ARGN})
  target_precompile_headers(precompiled_${name} PRIVATE
    "$<$<COMPILE_LANGUAGE:CXX>:<cmake/precompiled/${header}$<ANGLE-R>>")
endfunction()

# Gives one of them to each C++ target in a folder and below, except the modules that are preloaded
# into other programs.
function(clf_use_precompiled folder)
  set(tests ${PROJECT_SOURCE_DIR}/tests)
  cmake_path(IS_PREFIX tests ${folder} in_tests)
  get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(type ${target} TYPE)
    get_target_property(sources ${target} SOURCES)
    get_target_property(libraries ${target} LINK_LIBRARIES)
    if(target MATCHES ^precompiled_ OR type STREQUAL MODULE_LIBRARY
        OR NOT sources MATCHES "\\.cpp" OR NOT libraries MATCHES clf_)
      continue()
    elseif(libraries MATCHES GTest::)
      target_precompile_headers(${target} REUSE_FROM precompiled_gtest)
      target_compile_options(${target} PRIVATE ${CLF_GTEST_OPTIONS})
    elseif(in_tests)
      target_precompile_headers(${target} REUSE_FROM precompiled_tests)
    else()
      target_precompile_headers(${target} REUSE_FROM precompiled_product)
    endif()
  endforeach()
  get_directory_property(folders DIRECTORY ${folder} SUBDIRECTORIES)
  # An example must compile as a user would compile it.
  list(REMOVE_ITEM folders ${PROJECT_SOURCE_DIR}/examples)
  foreach(inner IN LISTS folders)
    clf_use_precompiled(${inner})
  endforeach()
endfunction()

clf_precompile(product standard.hpp)
# A newer clang refuses one that has another optimisation level, and some files have their own.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU OR CLF_SANITIZER)
  cmake_language(DEFER CALL clf_use_precompiled ${PROJECT_SOURCE_DIR})
endif()
