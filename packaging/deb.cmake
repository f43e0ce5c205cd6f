# The target `deb`, which puts clf_VERSION_ARCHITECTURE.deb into the build directory.

# The driver runs with one version of MPICH only, in any of Debian's revisions. That version is
# asked of dpkg, because Debian's may differ from MPICH's own, as in 4.3.0+really4.2.1.
find_program(CLF_DPKG_QUERY dpkg-query)
if(CLF_DPKG_QUERY)
  execute_process(COMMAND ${CLF_DPKG_QUERY} --show "--showformat=\${source:Upstream-Version}" mpich
    OUTPUT_VARIABLE debian_mpich ERROR_QUIET)
endif()
get_property(left_out GLOBAL PROPERTY CLF_PARTS_LEFT_OUT)
if(left_out OR NOT debian_mpich MATCHES "(^|really)${CLF_MPICH_VERSION}($|[+~])")
  add_custom_target(deb
    COMMAND ${CMAKE_COMMAND} -E echo
      "A .deb needs a build that leaves nothing out, with the MPICH of the installed Debian package mpich."
    COMMAND ${CMAKE_COMMAND} -E false VERBATIM)
  return()
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Clusterfile (clf) contributors" CACHE STRING
  "The maintainer that the .deb names")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "user-space parallel file system for MPI-IO")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
"Clusterfile (clf) runs on the local disks of a job's nodes, without root.
Unchanged MPI-IO and HDF5 programs use it with MPICH or Open MPI, and it keeps
strided access fast however small the pieces are.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)

# libmpich12 can be installed beside Open MPI. Neither MPI's programs are required, since a job
# brings its own launcher; the example of the first job needs MPICH's.
set(CPACK_DEBIAN_PACKAGE_DEPENDS
  "libmpich12 (>= ${debian_mpich}), libmpich12 (<< ${debian_mpich}.1)")
# What dpkg-shlibdeps cannot see: programs that clf runs, and libraries that it loads at run time.
string(JOIN ", " CPACK_DEBIAN_PACKAGE_RECOMMENDS
  mpich fuse3 librdmacm1 ibverbs-providers "libucx0 (>= ${ucx_VERSION})")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "openmpi-bin, libmpich-dev | libopenmpi-dev")
include(CPack)

add_custom_target(deb COMMAND ${CMAKE_CPACK_COMMAND} WORKING_DIRECTORY ${PROJECT_BINARY_DIR})
add_dependencies(deb installed_files)
