# How the installed parts of clf find each other. No path depends on the prefix, so an installation
# can be moved. packaging/ says what is installed.
include(GNUInstallDirs)

file(RELATIVE_PATH CLF_LIBRARIES_FROM_PROGRAMS
  ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
# A site's MPICH and other libraries are found where they were at the build.
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)

# The number in the names of the shared libraries. It changes only if a program that was linked
# with an earlier release would break.
function(clf_version_library target)
  set_target_properties(${target} PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
endfunction()
