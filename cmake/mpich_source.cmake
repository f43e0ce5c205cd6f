# Decides whether the ADIO driver is built, and unpacks the source of ROMIO that it needs into
# CLF_MPICH_TREE. CLF_MPICH_VERSION is the version that it serves, or empty if it is left out.

set(CLF_ADIO_DRIVER AUTO CACHE STRING "Whether to build libclf_romio.so: ON, OFF or AUTO")
set(CLF_MPICH_SOURCE "" CACHE STRING
  "The installed MPICH's source, as a directory or a tarball. Empty: the environment variable of this name, or else apt")
set(CLF_ROMIO_DRIVERS "" CACHE STRING "More of ROMIO's drivers to build in: lustre, pvfs2 or both")

# The driver shares private structures with libmpich, so another series may build and then damage
# data. docs/contributing.md says how to add one.
set(tested_series 4.0 4.1 4.2 4.3 5.0)

# Sets `version` to that of the MPICH which MPI::MPI_C is, or else `obstacle` to why it will not do.
function(clf_check_mpich)
  if(NOT MPI_C_FOUND)
    set(obstacle "it needs MPICH, and no MPI was found")
    return(PROPAGATE obstacle)
  endif()
  find_file(header mpi.h PATHS ${MPI_C_INCLUDE_DIRS} ${MPI_C_HEADER_DIR} NO_DEFAULT_PATH NO_CACHE
    NO_CMAKE_FIND_ROOT_PATH REQUIRED)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${header})
  # MVAPICH's header passes for MPICH's, but its ROMIO differs. Its library tells its true name.
  set(name "")
  foreach(library IN LISTS MPI_C_LIBRARIES)
    if(library MATCHES "/libmpi(ch)?\\.so")
      file(STRINGS ${library} name REGEX "^MPICH Version:" LIMIT_COUNT 1)
    endif()
  endforeach()
  file(STRINGS ${header} version REGEX "^#define MPICH_VERSION ")
  string(REGEX REPLACE ".*\"(.+)\".*" "\\1" version "${version}")
  string(REGEX REPLACE "^([0-9]+\\.[0-9]+)\\.[0-9]+$" "\\1" series "${version}")
  if(NOT name OR NOT version)
    set(obstacle "it needs MPICH itself, which ${MPI_C_COMPILER} is not. MPI_C_COMPILER selects the MPI")
  elseif(NOT series IN_LIST tested_series)
    list(JOIN tested_series ", " tested)
    set(obstacle "MPICH ${version} is untested, and only the releases of ${tested} are accepted")
  elseif(NOT CLF_MPICC_mpich STREQUAL MPI_C_COMPILER)
    set(obstacle "CLF_MPI_COMPILERS and MPI_C_COMPILER name different MPIs of MPICH's family")
  endif()
  return(PROPAGATE obstacle version header)
endfunction()

# Unpacks `source`, or the system's source package, into `tree`. Sets `obstacle` if it cannot.
function(clf_unpack_romio tree source)
  if((source AND NOT source STREQUAL "${CLF_MPICH_UNPACKED_FROM}") OR NOT EXISTS ${tree}/test/mpi/io)
    file(REMOVE_RECURSE ${tree})
  endif()
  if(EXISTS ${tree})
    return()
  elseif(NOT source AND NOT header MATCHES "^/usr/(include|lib)")
    set(obstacle "it needs the source of MPICH ${version}. Name its directory or tarball in CLF_MPICH_SOURCE")
    return(PROPAGATE obstacle)
  endif()
  message(STATUS "Fetching ROMIO from MPICH ${version}")
  execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/fetch-mpich ${version} ${tree} ${source}
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR} RESULT_VARIABLE failed ERROR_VARIABLE errors
    ECHO_ERROR_VARIABLE)
  if(failed)
    string(REGEX REPLACE ".*fetch-mpich: (.*)\\.\n$" "\\1" obstacle "${errors}")
    return(PROPAGATE obstacle)
  endif()
  set(CLF_MPICH_UNPACKED_FROM "${source}" CACHE INTERNAL "")
endfunction()

function(clf_choose_adio_driver)
  set(part "libclf_romio.so, the ADIO driver")
  set(CLF_MPICH_VERSION "" CACHE INTERNAL "")
  if(NOT CLF_ADIO_DRIVER)
    clf_leave_out(${part} "CLF_ADIO_DRIVER is off")
    return()
  endif()
  set(source "${CLF_MPICH_SOURCE}")
  if(NOT source)
    set(source "$ENV{CLF_MPICH_SOURCE}")
  endif()

  clf_check_mpich()
  set(tree ${PROJECT_BINARY_DIR}/mpich-${version})
  if(NOT obstacle)
    clf_unpack_romio(${tree} "${source}")
  endif()

  string(TOUPPER ${CLF_ADIO_DRIVER} choice)
  if(NOT obstacle)
    set(CLF_MPICH_VERSION ${version} CACHE INTERNAL "")
    set(CLF_MPICH_TREE ${tree} CACHE INTERNAL "")
    clf_include_part("${part}, for MPICH ${version}")
  elseif(source OR CLF_ROMIO_DRIVERS OR NOT choice STREQUAL AUTO)
    message(FATAL_ERROR "Cannot build ${part}: ${obstacle}.\n"
      "With -DCLF_ADIO_DRIVER=OFF, the rest is built, and libclf_mpi.so serves MPI-IO.")
  else()
    clf_leave_out(${part} "${obstacle}")
  endif()
endfunction()

clf_choose_adio_driver()
