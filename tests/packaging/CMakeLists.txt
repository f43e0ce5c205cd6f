add_library(other_mpi MODULE other_mpi.c)
set_target_properties(other_mpi PROPERTIES C_VISIBILITY_PRESET default
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)
target_link_libraries(other_mpi PRIVATE clf_options)

add_executable(interpreter interpreter.c)
target_link_libraries(interpreter PRIVATE clf_options ${CMAKE_DL_LIBS})

string(REPLACE mpicc mpicxx mpicxx ${MPI_C_COMPILER})
clf_test(packaging_test SOURCES configuring_test.cpp packaging_test.cpp LIBRARIES clf_harness
  NEEDS installed_files interpreter old_mpich other_mpi)
target_compile_definitions(packaging_test PRIVATE
  CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}"
  CLF_LIBDIR="${CMAKE_INSTALL_LIBDIR}"
  CLF_MPICC="${MPI_C_COMPILER}"
  CLF_MPI_HEADER="${MPI_C_HEADER_DIR}/mpi.h"
  CLF_OPENMPI_MPICC="${CLF_MPICC_openmpi}"
  CLF_MPICXX="${mpicxx}"
  CLF_MPICH_VERSION="${CLF_MPICH_VERSION}")
