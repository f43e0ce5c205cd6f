# The MPIs on which the tests of MPI-IO run through libclf_mpi.so, besides their run through the ADIO
# driver. `test_mpis` has their names, which also start the names of those tests. For each NAME:
# - mpi::NAME links it, and NAME_fortran is the command that builds a Fortran program, if it has one
# - its programs are built into tests/mpi/NAME/, where the file `mpiexec` names its launcher

set(CLF_TEST_MPI_PREFIXES "" CACHE STRING "The prefixes of more MPIs to test; see scripts/check-mpis")

set(test_mpis)
macro(add_test_mpi name launcher)
  list(APPEND test_mpis ${name})
  file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/tests/mpi/${name}/mpiexec CONTENT "${launcher}")
endmacro()

foreach(name mpich openmpi)
  if(NOT TARGET mpi::${name})
    message(FATAL_ERROR "The tests need ${name}; install it, or set CLF_TESTS=OFF")
  endif()
  add_test_mpi(${name} ${CLF_MPIEXEC_${name}})
  string(REGEX REPLACE "mpiexec([^/]*)$" "mpif90\\1" ${name}_fortran ${CLF_MPIEXEC_${name}})
endforeach()

function(import_test_mpi name library)
  cmake_path(GET library PARENT_PATH folder)
  add_library(mpi::${name} INTERFACE IMPORTED)
  target_link_libraries(mpi::${name} INTERFACE ${ARGN} ${library} -Wl,-rpath,${folder})
endfunction()

# A prefix may hold only what programs need at run time. They are then compiled with another's header.
foreach(prefix IN LISTS CLF_TEST_MPI_PREFIXES)
  cmake_path(GET prefix FILENAME name)
  add_test_mpi(${name} ${prefix}/bin/mpiexec)
  if(EXISTS ${prefix}/include/mpi.h)
    clf_import_mpi_header(${name} ${prefix}/include)
    import_test_mpi(${name} ${prefix}/lib/libmpi.so mpi::${name}_header)
    set(${name}_fortran env PATH=${prefix}/bin:$ENV{PATH} ${prefix}/bin/mpif90)
  else()
    import_test_mpi(${name} ${prefix}/lib/libmpi.so mpi::mpich_header)
    list(TRANSFORM MPI_Fortran_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE includes)
    set(${name}_fortran ${CMAKE_Fortran_COMPILER} ${includes}
      -Wl,--no-as-needed,-rpath,${prefix}/lib -L${prefix}/lib -lmpifort -lmpi)
    set(${name}_lacks_f08 ON)
  endif()

  if(EXISTS ${prefix}/include/mpi_abi.h)
    add_test_mpi(${name}-abi ${prefix}/bin/mpiexec)
    import_test_mpi(${name}-abi ${prefix}/lib/libmpi_abi.so mpi::${name}_header)
    target_compile_definitions(mpi::${name}-abi INTERFACE MPI_ABI)
  endif()
endforeach()

# clf_mpi_programs(TARGETS_VARIABLE NAME SOURCES files... LIBRARIES targets...)
# Builds a program as tests/bin/NAME with the ADIO driver's MPICH, and again for each other MPI of
# `test_mpis`. Appends their targets to the variable. The objects of the first are NAME_objects.
function(clf_mpi_programs variable name)
  cmake_parse_arguments(program "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_library(${name}_objects OBJECT ${program_SOURCES})
  target_link_libraries(${name}_objects PUBLIC clf_options ${program_LIBRARIES} mpi::mpich)
  add_executable(${name})
  target_link_libraries(${name} PRIVATE ${name}_objects)
  set(targets ${name})
  foreach(mpi IN LISTS test_mpis)
    add_executable(${name}_${mpi})
    set_target_properties(${name}_${mpi} PROPERTIES OUTPUT_NAME ${name} EXPORT_COMPILE_COMMANDS OFF
      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/mpi/${mpi})
    if(mpi STREQUAL mpich)
      target_link_libraries(${name}_${mpi} PRIVATE ${name}_objects)
    else()
      target_sources(${name}_${mpi} PRIVATE ${program_SOURCES})
      target_link_libraries(${name}_${mpi} PRIVATE clf_options ${program_LIBRARIES} mpi::${mpi})
    endif()
    list(APPEND targets ${name}_${mpi})
  endforeach()
  set(${variable} ${${variable}} ${targets} PARENT_SCOPE)
endfunction()

# clf_test_on_mpi(TEST MPI FILTER)
# Runs those tests of a clf_test again, through libclf_mpi.so on one of `test_mpis`.
function(clf_test_on_mpi test mpi filter)
  add_dependencies(${test} clf_mpi)
  gtest_discover_tests(${test} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
    TEST_PREFIX ${mpi}: TEST_FILTER ${filter} TEST_LIST ${test}_on_${mpi}
    PROPERTIES TIMEOUT 300 ENVIRONMENT CLF_TEST_MPI=${mpi})
endfunction()
