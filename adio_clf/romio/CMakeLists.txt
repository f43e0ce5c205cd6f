# ROMIO's own sources, unpacked into the build tree and compiled as they are. The headers in
# include/ stand in for those that MPICH's configure and the rest of MPICH would provide.

configure_file(${CLF_MPICH_TREE}/COPYRIGHT
  ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/libclf_romio.COPYRIGHT COPYONLY)

set(romio ${CLF_MPICH_TREE}/src/mpi/romio)
include(site_drivers.cmake)

# The folders hold dead files too, so the list comes from ROMIO's own makefiles.
set(sources)
foreach(folder mpi-io mpi-io/glue/mpich adio/common adio/ad_ufs adio/ad_nfs adio/ad_testfs
    ${site_folders})
  file(READ ${romio}/${folder}/Makefile.mk makefile)
  string(REGEX REPLACE "#[^\n]*" "" makefile "${makefile}")
  string(REGEX MATCHALL "${folder}/[-a-z_0-9]+\\.c" listed "${makefile}")
  list(APPEND sources ${listed})
endforeach()
list(TRANSFORM sources PREPEND ${romio}/)
# MPICH leaves out the old request calls, and libmpich keeps communicator splitting. Calling error
# handlers and the test for contiguity are ours.
list(FILTER sources EXCLUDE REGEX
  "/(io(req|test|wait)[a-z_0-9]*|[gs]et_errh|mpich_fileutil|mpir_cst_filesys|mpio_err|iscontig)\\.c$")
list(REMOVE_ITEM sources "${site_unused_source}")

# The calls that adio_clf defines. ROMIO's PMPI_File_x becomes romio_File_x, to which they pass on.
set(taken_over
  open close delete set_view get_view set_info set_size preallocate set_atomicity sync
  get_atomicity seek get_position get_byte_offset seek_shared get_position_shared
  get_type_extent get_type_extent_c)
foreach(verb read write)
  foreach(call ${verb} ${verb}_at ${verb}_all ${verb}_at_all ${verb}_all_begin ${verb}_at_all_begin
      i${verb} i${verb}_at i${verb}_all i${verb}_at_all
      ${verb}_shared i${verb}_shared ${verb}_ordered ${verb}_ordered_begin)
    list(APPEND taken_over ${call} ${call}_c)
  endforeach()
  list(APPEND taken_over ${verb}_all_end ${verb}_at_all_end ${verb}_ordered_end)
endforeach()
list(TRANSFORM taken_over REPLACE "^(.+)$" "PMPI_File_\\1=romio_File_\\1" OUTPUT_VARIABLE renames)
# Before MPICH 5.0.1, ROMIO's own list of PMPI_ names lacks these, which a profiler would take for
# the program's calls.
foreach(call Comm_get_info Pack_external Pack_external_size Unpack_external Type_create_resized
    Type_free_keyval File_set_errhandler Get_c Get_count_c Irecv_c Isend_c Pack_c Pack_external_c
    Pack_external_size_c Put_c Type_contiguous_c Type_create_hindexed_c Type_create_struct_c
    Unpack_c Unpack_external_c)
  list(APPEND renames MPI_${call}=PMPI_${call})
endforeach()
list(APPEND renames MPIX_Type_iov=PMPIX_Type_iov MPIX_Type_iov_len=PMPIX_Type_iov_len)

add_library(romio OBJECT ${sources})
target_include_directories(romio SYSTEM PUBLIC include ${romio}/adio/include ${romio}/mpi-io)
target_compile_definitions(romio PRIVATE MPIO_BUILD_PROFILING ${renames})
set_source_files_properties(${romio}/adio/common/ad_fstype.c
  PROPERTIES COMPILE_DEFINITIONS getenv=getenv_unless_clf)
target_compile_options(romio PRIVATE -w -fwrapv)
target_link_libraries(romio PUBLIC MPI::MPI_C romio_site_drivers)

# Only the PMPI_ names are compiled. This linker script exports them, each with its MPI_ name too.
file(STRINGS ${romio}/mpi-io/mpioprof.h calls REGEX "^#define MPI_(File_|Register_datarep)")
list(FILTER calls EXCLUDE REGEX "errhandler")
list(TRANSFORM calls REPLACE "^#define ([A-Za-z_0-9]+) .*" "\\1")
list(APPEND calls MPI_File_create_errhandler MPI_File_call_errhandler)
list(TRANSFORM calls REPLACE "^(.+)$" "\\1 = P\\1;")
string(REPLACE ";;" ";\n" aliases "${calls}")
# ROMIO has no functions for MPI 5's integer handles, and libmpich's would number our files in a
# table of its own. They are the same numbers as Fortran's.
if(CLF_MPICH_VERSION VERSION_GREATER_EQUAL 5.0)
  foreach(prefix MPI PMPI)
    string(APPEND aliases "\n${prefix}_File_toint = PMPI_File_c2f;"
      "\n${prefix}_File_fromint = PMPI_File_f2c;")
  endforeach()
endif()
file(CONFIGURE OUTPUT exports.ld CONTENT [[
@aliases@
VERSION {
  {
    global:
      MPI_File_*; MPI_Register_datarep*; MPI_Wait*; MPI_Test*; MPI_Request_*;
      PMPI_File_*; PMPI_Register_datarep*; PMPI_Wait*; PMPI_Test*; PMPI_Request_*;
      MPI_Init*; MPI_Session_init;
      PMPI_Init*; PMPI_Session_init;
      __asan_default_options;
      @CLF_PATH_CALLS@;
    local: *;
  };
}
]] @ONLY)
target_link_options(romio INTERFACE ${CMAKE_CURRENT_BINARY_DIR}/exports.ld)
set_property(TARGET romio PROPERTY INTERFACE_LINK_DEPENDS ${CMAKE_CURRENT_BINARY_DIR}/exports.ld)
