# Finds an MPI for each binary interface that libclf_mpi.so can serve, and lists those interfaces in
# CLF_MPI_ABIS. For each, the target mpi::ABI_header has its mpi.h. For mpich and openmpi, mpi::ABI
# also links the library, CLF_MPICC_ABI is its compiler and CLF_MPIEXEC_ABI its launcher.

set(CLF_MPI_COMPILERS "" CACHE STRING
  "The mpicc of each MPI family to serve, tried before those in PATH")

function(clf_import_mpi_header name)
  add_library(mpi::${name}_header INTERFACE IMPORTED GLOBAL)
  target_include_directories(mpi::${name}_header INTERFACE ${ARGN})
  target_compile_definitions(mpi::${name}_header INTERFACE MPICH_SKIP_MPICXX OMPI_SKIP_MPICXX)
endfunction()

# Sets `abi` to that of the mpi.h in one of `folders`, or to nothing.
function(clf_abi_of_header abi folders)
  set(${abi} "" PARENT_SCOPE)
  find_file(header mpi.h PATHS ${folders} NO_DEFAULT_PATH NO_CACHE NO_CMAKE_FIND_ROOT_PATH)
  if(NOT header)
    return()
  endif()
  file(STRINGS ${header} marks REGEX "^#define +(MPICH_VERSION|OMPI_MAJOR_VERSION) ")
  if(marks MATCHES MPICH_VERSION)
    set(${abi} mpich PARENT_SCOPE)
  elseif(marks MATCHES "OMPI_MAJOR_VERSION +[345]$")
    set(${abi} openmpi PARENT_SCOPE)
  endif()
endfunction()

# Imports the MPI of a compiler wrapper, unless its interface has one already. Sets `abi` to that
# interface, or to nothing if it is none that clf knows.
function(clf_import_mpi abi wrapper)
  execute_process(COMMAND ${wrapper} -show OUTPUT_VARIABLE command ERROR_QUIET)
  separate_arguments(words UNIX_COMMAND "${command}")
  set(folders ${words})
  list(FILTER folders INCLUDE REGEX "^-I.")
  list(TRANSFORM folders REPLACE "^-I" "")
  clf_abi_of_header(found "${folders}")
  set(${abi} ${found} PARENT_SCOPE)
  if(NOT found OR TARGET mpi::${found})
    return()
  endif()

  clf_import_mpi_header(${found} ${folders})
  list(FILTER words INCLUDE REGEX "^-(L|l|Wl,-rpath|Wl,/)")
  add_library(mpi::${found} INTERFACE IMPORTED GLOBAL)
  target_link_libraries(mpi::${found} INTERFACE mpi::${found}_header ${words})
  string(REGEX REPLACE "mpicc([^/]*)$" "mpiexec\\1" launcher ${wrapper})
  set(CLF_MPIEXEC_${found} ${launcher} CACHE INTERNAL "")
  set(CLF_MPICC_${found} ${wrapper} CACHE INTERNAL "")
endfunction()

foreach(wrapper IN LISTS CLF_MPI_COMPILERS)
  find_program(path ${wrapper} NO_CACHE)
  clf_import_mpi(abi ${path})
  if(NOT abi)
    message(FATAL_ERROR "CLF_MPI_COMPILERS names ${wrapper}, which is not the mpicc of an MPI of "
      "MPICH's family or of Open MPI 3 to 5")
  endif()
  unset(path)
endforeach()
if(MPI_C_COMPILER)
  clf_import_mpi(abi ${MPI_C_COMPILER})
endif()
# One MPI may hide another in PATH, and Debian gives each MPI's programs names of their own.
cmake_path(CONVERT "$ENV{PATH}" TO_CMAKE_PATH_LIST folders)
foreach(folder IN LISTS folders)
  foreach(name mpicc.mpich mpicc.openmpi mpicc)
    if(EXISTS ${folder}/${name})
      clf_import_mpi(abi ${folder}/${name})
    endif()
  endforeach()
endforeach()

# The standard fixes this interface, so it needs no MPI at hand.
clf_import_mpi_header(standard ${PROJECT_SOURCE_DIR}/mpi_front/standard_abi)

set(CLF_MPI_ABIS)
set(abis mpich openmpi)
set(families "MPICH's family" "Open MPI")
foreach(abi family IN ZIP_LISTS abis families)
  if(TARGET mpi::${abi})
    list(APPEND CLF_MPI_ABIS ${abi})
    clf_include_part("libclf_mpi.so for ${family}, with the mpi.h of ${CLF_MPICC_${abi}}")
  else()
    clf_leave_out("libclf_mpi.so for ${family}"
      "its mpicc is neither in PATH nor in CLF_MPI_COMPILERS")
  endif()
endforeach()
list(APPEND CLF_MPI_ABIS standard)
clf_include_part("libclf_mpi.so for the MPI 5 standard ABI")

# clf_lint_for_one_abi(ABI TARGETS...)
# For targets whose sources are compiled once for each MPI. clang-tidy checks them with MPICH's.
function(clf_lint_for_one_abi abi)
  if(NOT abi STREQUAL mpich)
    set_target_properties(${ARGN} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  endif()
endfunction()
