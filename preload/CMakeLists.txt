# Every process of a job loads this, so it links to the C library alone.
add_library(clf_mpi SHARED exports.cpp front_loader.cpp lookup.cpp routes.cpp)
target_link_libraries(clf_mpi PRIVATE
  clf_options clf_sanitizer_options ${CMAKE_DL_LIBS} Threads::Threads)
# Its exit handler lasts as long as the process.
target_link_options(clf_mpi PRIVATE LINKER:--as-needed,--no-undefined,-z,nodelete)
clf_version_library(clf_mpi)
