# MPICH's own I/O tests, compiled as they are from the source that the build unpacked. Which
# programs there are, and their ranks and arguments, comes from MPICH's own lists.

option(CLF_LARGE_TESTS "Also run the tests that need over 4 GiB of memory or disk" OFF)
option(CLF_STOCK_TESTS "Also run MPICH's tests without our library, as the baseline" OFF)

set(mtest ${CLF_MPICH_TREE}/test/mpi)
set(romio_test ${CLF_MPICH_TREE}/src/mpi/romio/test)
set(CMAKE_C_FLAGS_RELEASE -O0)

# Built into each program, so that four ranks on two cores do not spin through every collective.
add_library(mpich_suite_yield OBJECT ${PROJECT_SOURCE_DIR}/mpi_bench/yield.cpp)
target_link_libraries(mpich_suite_yield PRIVATE clf_options)

add_library(mtest STATIC ${mtest}/util/mtest.c ${mtest}/util/mtest_common.c
  ${mtest}/util/mtest_single.c)
target_include_directories(mtest PUBLIC include ${mtest}/include)
target_compile_options(mtest PRIVATE -w)
target_link_libraries(mtest PUBLIC MPI::MPI_C)

# Finds the source of one of ROMIO's tests, and fills in what ROMIO's configure would.
function(find_romio_source name result)
  set(LL lld)
  set(F77GETARG "call getarg(i,str)")
  set(F77IARGC "iargc()")
  set(FORTRAN_MPI_OFFSET "integer*8")
  set(${result} ${romio_test}/${name}.c PARENT_SCOPE)
  foreach(file ${name}.c ${name}.f)
    if(EXISTS ${romio_test}/${file}.in)
      configure_file(${romio_test}/${file}.in ${file} @ONLY)
      set(${result} ${CMAKE_CURRENT_BINARY_DIR}/${file} PARENT_SCOPE)
    endif()
  endforeach()
endfunction()

# Builds tests/bin/SUITE/NAME, and adds it to `programs` and its line to `cases`.
function(mpich_test suite name ranks arguments)
  set(cases "${cases}{\"${suite}\", \"${name}\", ${ranks}, \"${arguments}\"},\n" PARENT_SCOPE)
  set(target mpich_${suite}_${name})
  if(TARGET ${target})
    return()
  endif()
  if(suite STREQUAL io)
    add_executable(${target} ${mtest}/io/${name}.c)
    target_link_libraries(${target} PRIVATE mtest)
  else()
    find_romio_source(${name} source)
    add_executable(${target} ${source})
  endif()
  if(source MATCHES "\\.f$")
    target_compile_options(${target} PRIVATE -fallow-argument-mismatch)
    target_link_libraries(${target} PRIVATE MPI::MPI_Fortran)
    set_target_properties(${target} PROPERTIES LINKER_LANGUAGE Fortran Fortran_PREPROCESS OFF)
  else()
    target_link_libraries(${target} PRIVATE MPI::MPI_C m)
  endif()
  target_compile_options(${target} PRIVATE -w)
  target_link_libraries(${target} PRIVATE mpich_suite_yield)
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} ENABLE_EXPORTS ON
    RUNTIME_OUTPUT_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/${suite})
  set(programs ${programs} ${target} PARENT_SCOPE)
endfunction()

file(STRINGS ${mtest}/io/testlist.in lines REGEX "^[a-z]")
foreach(line ${lines})
  if(NOT line MATCHES "^([a-z_0-9]+) +([0-9]+)( +arg=([^ ]+)| +(-[^ ]+))?( +mem=[0-9.]+)?$")
    message(FATAL_ERROR "Cannot read this line of ${mtest}/io/testlist.in: ${line}")
  endif()
  if(CLF_LARGE_TESTS OR NOT CMAKE_MATCH_6)
    mpich_test(io ${CMAKE_MATCH_1} ${CMAKE_MATCH_2} "${CMAKE_MATCH_4}${CMAKE_MATCH_5}")
  endif()
endforeach()

file(STRINGS ${romio_test}/runtests.in lines REGEX "^[ \t]*\\$mpirun ")
# From MPICH 4.3 on, file_info has a line for each kind of file system. That for ufs applies.
if(lines MATCHES "file_info -u")
  list(FILTER lines EXCLUDE REGEX "/file_info -(b|l|fname) ")
endif()
# MPICH 5 lists the Fortran programs still, but no longer has them.
if(CLF_MPICH_VERSION VERSION_GREATER_EQUAL 5.0)
  list(FILTER lines EXCLUDE REGEX "/(fmisc|p?fcoll_test) ")
endif()
foreach(line ${lines})
  string(REPLACE "$FILENAME" test line "${line}")
  string(REPLACE "$srcdir/" "" line "${line}")
  string(REPLACE "\${valgrind_opt} " "" line "${line}")
  if(NOT line MATCHES "-np ([0-9]+) \\./([-a-z_0-9]+) *(.*)$")
    message(FATAL_ERROR "Cannot read this line of ${romio_test}/runtests.in: ${line}")
  endif()
  # The ranks of this one delete each other's file, and it then hangs on stock too.
  if(CMAKE_MATCH_2 STREQUAL fstype_prefix)
    set(CMAKE_MATCH_1 1)
  endif()
  mpich_test(romio ${CMAKE_MATCH_2} ${CMAKE_MATCH_1} "${CMAKE_MATCH_3}")
endforeach()

# The programs in ROMIO's folder that runtests leaves out, less three that only take times.
mpich_test(romio big_extents 1 test)
mpich_test(romio creat_excl 4 "-fname test")
mpich_test(romio external32 1 "")
if(CLF_LARGE_TESTS)
  mpich_test(romio large_array 8 "-fname test")
  mpich_test(romio large_file 1 "-fname test")
endif()

if(TARGET mpich_romio_fstype_prefix)
  target_include_directories(mpich_romio_fstype_prefix PRIVATE
    ${PROJECT_SOURCE_DIR}/adio_clf/romio/include)
endif()

file(CONFIGURE OUTPUT mpich_cases.inc CONTENT "${cases}")
clf_test(mpich_suite_test SOURCES mpich_suite_test.cpp LIBRARIES clf_harness
  NEEDS clf_romio ${programs} FILTER -MpichInPlace.*)
target_include_directories(mpich_suite_test PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_compile_definitions(mpich_suite_test PRIVATE
  CLF_ROMIO_TESTS="${romio_test}" $<$<BOOL:${CLF_STOCK_TESTS}>:CLF_STOCK_TESTS>)
clf_test_on_mpi(mpich_suite_test mpich MpichOnClf.*:MpichFileInfo.*:MpichInPlace.*)
