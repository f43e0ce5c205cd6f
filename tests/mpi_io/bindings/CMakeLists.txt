# Plain MPI programs. Each is built to have the library preloaded, and as NAME_linked with it.
function(bindings_program name mpi)
  add_library(${name}_objects OBJECT ${ARGN})
  target_link_libraries(${name}_objects PUBLIC ${mpi})
  set_target_properties(${name}_objects PROPERTIES Fortran_MODULE_DIRECTORY ${name}_modules)
  add_executable(${name})
  target_link_libraries(${name} PRIVATE ${name}_objects)
  add_executable(${name}_linked)
  target_link_libraries(${name}_linked PRIVATE clf_romio ${name}_objects)
  target_link_options(${name}_linked PRIVATE LINKER:--no-as-needed)
  set(programs ${programs} ${name} ${name}_linked PARENT_SCOPE)
endfunction()

bindings_program(mixed_io MPI::MPI_C mixed_io.c)
target_link_libraries(mixed_io_objects PRIVATE clf_options)

add_library(fortran_c_side STATIC c_side.c)
target_link_libraries(fortran_c_side PRIVATE clf_options MPI::MPI_C)
foreach(binding mpif_h mpi mpi_f08)
  bindings_program(fortran_${binding} "fortran_c_side;MPI::MPI_Fortran" fortran_io.F90)
  target_compile_definitions(fortran_${binding}_objects PRIVATE BINDING_${binding})
endforeach()
# mpif.h declares no interfaces, so gfortran takes buffers of different shapes for mistakes.
target_compile_options(fortran_mpif_h_objects PRIVATE -fallow-argument-mismatch -w)

add_library(profiler MODULE profiler.c)
target_link_libraries(profiler PRIVATE clf_options MPI::MPI_C)
set_target_properties(profiler PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/lib)

clf_test(bindings_test SOURCES bindings_test.cpp LIBRARIES clf_harness
  NEEDS clf_romio clf_yield profiler ${programs})
