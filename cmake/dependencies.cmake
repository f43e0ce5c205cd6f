# The libraries that clf is built on.
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(Boost CONFIG REQUIRED COMPONENTS program_options)
find_package(PkgConfig REQUIRED)
pkg_check_modules(sodium REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(ucx REQUIRED IMPORTED_TARGET ucx)
pkg_check_modules(verbs REQUIRED IMPORTED_TARGET libibverbs librdmacm)

# Installing Open MPI takes over the plain names, so MPICH's own come first.
find_program(MPI_C_COMPILER NAMES mpicc.mpich mpicc REQUIRED)
find_program(MPIEXEC_EXECUTABLE NAMES mpiexec.mpich mpiexec REQUIRED)
find_package(MPI REQUIRED COMPONENTS C)
target_compile_definitions(MPI::MPI_C INTERFACE MPICH_SKIP_MPICXX OMPI_SKIP_MPICXX)
