# Every process of a job loads this, so it links to the C library alone.
add_library(clf_mpi SHARED exports.cpp front_loader.cpp lookup.cpp routes.cpp)
target_link_libraries(clf_mpi PRIVATE
  clf_options clf_path_calls clf_sanitizer_options ${CMAKE_DL_LIBS} Threads::Threads)
# Its exit handler lasts as long as the process.
target_link_options(clf_mpi PRIVATE LINKER:--as-needed,--no-undefined,-z,nodelete)
clf_version_library(clf_mpi)

# The wrappers of path calls, which libclf_romio.so has too.
add_library(clf_path_calls OBJECT
  paths/inheritance.cpp
  paths/listing_calls.cpp
  paths/module_loader.cpp
  paths/name_calls.cpp
  paths/open_calls.cpp
  paths/program_calls.cpp
  paths/screening.cpp
  paths/status_calls.cpp
  paths/watch.cpp
  paths/wrapper.cpp)
target_link_libraries(clf_path_calls PRIVATE clf_options PUBLIC ${CMAKE_DL_LIBS})
# Their names, for the list of that library's exports.
set(CLF_PATH_CALLS clf_watches_paths
  stat stat64 lstat* fstatat* statx statfs* statvfs* __*xstat* access eaccess euidaccess faccessat *realpath*
  canonicalize_file_name readlink* *xattr open open64 openat* __open*_2 creat creat64 fopen*
  freopen* truncate* ftruncate* exec[lv]* posix_spawn* unlink* rmdir remove rename* link linkat
  symlink* mkdir* mkfifo* mknod* *chmod* *chown* *utime* *opendir rewinddir scandir* glob glob64
  *ftw *ftw64 fts*_open readdir readdir64 system popen PARENT_SCOPE)

# The module that they load, as lib/clf/paths.so.
add_library(clf_path_module OBJECT
  path_module/entry.cpp
  path_module/local_names.cpp
  path_module/pending_names.cpp
  path_module/session.cpp
  path_module/stored_names.cpp)
target_link_libraries(clf_path_module PUBLIC clf_client)
add_library(clf_paths MODULE)
target_link_libraries(clf_paths PRIVATE clf_path_module)
set_target_properties(clf_paths PROPERTIES
  PREFIX "" OUTPUT_NAME paths LIBRARY_OUTPUT_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/clf)
target_link_options(clf_paths PRIVATE
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/path_module/exports.map,--no-undefined
  LINKER:--wrap=socket,--wrap=close)
clf_private_runtime(clf_paths)
add_dependencies(clf_mpi clf_paths)
