# The libraries that clf is built on.
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(SQLite3 REQUIRED)
if(NOT TARGET SQLite3::SQLite3)  # Its name in newer releases of CMake.
  add_library(SQLite3::SQLite3 ALIAS SQLite::SQLite3)
endif()
find_package(Boost CONFIG REQUIRED COMPONENTS context program_options)
# The C library's, unless GNU libiconv's header hides it, as in a conda environment.
find_package(Iconv REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(sodium REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)

# These are loaded at run time, so only their headers are used.
pkg_check_modules(verbs QUIET libibverbs>=1.13 librdmacm)
pkg_check_modules(ucx QUIET ucx)

# The MPI that clf's own MPI programs and libraries link to: the first in PATH. On Debian, Open MPI
# takes over the plain names, so MPICH's own come first within a folder.
find_program(MPI_C_COMPILER NAMES mpicc.mpich mpicc NAMES_PER_DIR)
if(MPI_C_COMPILER)
  # It may have been given as a bare name.
  find_program(path ${MPI_C_COMPILER} NO_CACHE REQUIRED)
  set(MPI_C_COMPILER ${path} CACHE FILEPATH "The mpicc of the MPI to link to" FORCE)
  unset(path)
  string(REGEX REPLACE "mpicc([^/]*)$" "mpiexec\\1" launcher ${MPI_C_COMPILER})
  find_program(MPIEXEC_EXECUTABLE NAMES ${launcher} mpiexec)
endif()
find_package(MPI QUIET COMPONENTS C)
if(MPI_C_FOUND)
  target_compile_definitions(MPI::MPI_C INTERFACE MPICH_SKIP_MPICXX OMPI_SKIP_MPICXX)
elseif(CLF_BENCH_ONLY)
  message(FATAL_ERROR "clf-bench needs an MPI. Name a working mpicc in MPI_C_COMPILER.")
endif()
