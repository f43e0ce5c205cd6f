# Ordinary MPI programs. They link nothing of clf's, and reach it through LD_PRELOAD.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/examples)

add_executable(strided strided.c)
target_link_libraries(strided PRIVATE clf_options MPI::MPI_C)

# But for this one, which uses the streams library.
add_executable(trajectories trajectories.cpp)
target_link_libraries(trajectories PRIVATE clf_options clf_streams)

# The product builds without HDF5, but the tests do not. Debian's HDF5 fits only Debian's MPICH.
if(CLF_TESTS)
  pkg_check_modules(hdf5 REQUIRED IMPORTED_TARGET hdf5-mpich)
elseif(MPI_C_COMPILER STREQUAL /usr/bin/mpicc.mpich)
  pkg_check_modules(hdf5 QUIET IMPORTED_TARGET hdf5-mpich)
endif()
if(hdf5_FOUND)
  add_executable(parallel_hdf5 parallel_hdf5.c)
  target_link_libraries(parallel_hdf5 PRIVATE clf_options PkgConfig::hdf5 MPI::MPI_C)
endif()
