# Somebody's project that uses an installed clf. packaging_test builds it.
cmake_minimum_required(VERSION 3.16)
project(user_project C CXX)

find_package(clf 0.1 REQUIRED)
find_package(MPI REQUIRED)

add_executable(from_c ../../storage_service/libclf/from_c.c)
target_link_libraries(from_c PRIVATE clf::clf)

# MPI is named first on purpose.
add_executable(strided ../../../examples/strided.c)
target_link_libraries(strided PRIVATE MPI::MPI_C clf::romio)

add_executable(strided_on_any_mpi ../../../examples/strided.c)
target_link_libraries(strided_on_any_mpi PRIVATE MPI::MPI_C clf::mpi)

add_executable(trajectories ../../../examples/trajectories.cpp)
target_link_libraries(trajectories PRIVATE clf::streams MPI::MPI_C)
target_compile_definitions(trajectories PRIVATE MPICH_SKIP_MPICXX)
