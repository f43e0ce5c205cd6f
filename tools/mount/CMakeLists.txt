pkg_check_modules(fuse QUIET IMPORTED_TARGET fuse3>=3.14)
if(NOT fuse_FOUND)
  clf_leave_out("clf mount" "pkg-config finds no fuse3 of version 3.14 or later")
  return()
endif()
clf_include_part("clf mount")

add_executable(clf-mount
  appender.cpp
  file_system.cpp
  fuse_file.cpp
  kernel_cache.cpp
  listings.cpp
  main.cpp
  node_table.cpp
  read_ahead.cpp
  requests.cpp
  session.cpp
  ../terminal/output.cpp)
target_compile_definitions(clf-mount PRIVATE FUSE_USE_VERSION=314)
target_link_libraries(clf-mount PRIVATE
  clf_client clf_config PkgConfig::fuse spdlog::spdlog Threads::Threads)
add_dependencies(clf clf-mount)
