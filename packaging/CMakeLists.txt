# What `cmake --install` installs, and the Debian package of the same files.
include(CMakePackageConfigHelpers)

set(programs clf clfd)
set(libraries clf_shared clf_mpi)
if(TARGET clf_romio)
  list(APPEND libraries clf_romio)
endif()
if(MPI_C_FOUND)
  list(APPEND programs clf-bench)
  list(APPEND libraries clf_streams)
endif()

set(CMAKE_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

install(TARGETS ${programs})
# `clf mount` runs it, and gives it its man page.
if(TARGET clf-mount)
  install(TARGETS clf-mount)
endif()

foreach(library IN LISTS libraries)
  string(REPLACE clf_ "" name ${library})
  set_target_properties(${library} PROPERTIES EXPORT_NAME ${name})
endforeach()
set_target_properties(clf_shared PROPERTIES EXPORT_NAME clf)
install(TARGETS ${libraries} EXPORT clf-targets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS ${CLF_FRONTS} clf_paths DESTINATION ${CMAKE_INSTALL_LIBDIR}/clf)
install(FILES ../storage_service/libclf/clf.h TYPE INCLUDE)

add_custom_target(installed_files)
add_dependencies(installed_files ${programs} ${libraries} man completions)

if(MPI_C_FOUND)
  set_target_properties(clf-bench PROPERTIES INSTALL_RPATH $ORIGIN/${CLF_LIBRARIES_FROM_PROGRAMS})
  install(FILES ../streams/clf_streams.hpp TYPE INCLUDE)
  # So that a first job needs no compiler.
  install(TARGETS strided DESTINATION ${CMAKE_INSTALL_LIBEXECDIR}/clf)
  add_dependencies(installed_files strided)
endif()

# For find_package.
set(cmake_directory ${CMAKE_INSTALL_LIBDIR}/cmake/clf)
install(EXPORT clf-targets NAMESPACE clf:: DESTINATION ${cmake_directory})
configure_file(clf-config.cmake.in clf-config.cmake @ONLY)
write_basic_package_version_file(clf-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/clf-config.cmake
  ${CMAKE_CURRENT_BINARY_DIR}/clf-config-version.cmake DESTINATION ${cmake_directory})

# For pkg-config.
function(install_pkg_config name description link_flag)
  file(RELATIVE_PATH to_headers ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
    ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  configure_file(library.pc.in ${name}.pc @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()
install_pkg_config(clf "Files and views of the clf parallel file system, without MPI" -lclf)
# In one word, so that pkg-config keeps the order.
install_pkg_config(clf-mpi "MPI-IO on clf for any MPI; link it before MPI"
  -Wl,--push-state,--no-as-needed,-lclf_mpi,--pop-state)
if(TARGET clf_romio)
  install_pkg_config(clf-romio "MPI-IO on clf for MPICH ${CLF_MPICH_VERSION}; link it before MPI"
    -Wl,--push-state,--no-as-needed,-lclf_romio,--pop-state)
endif()
if(TARGET clf_streams)
  install_pkg_config(clf-streams "Data-parallel streams over MPI-IO, for C++20" -lclf_streams)
endif()

# The manual.
list(TRANSFORM programs REPLACE "^(.+)$" "$<TARGET_FILE:\\1>" OUTPUT_VARIABLE program_files)
set(man_pages ${PROJECT_BINARY_DIR}/man/man1)
add_custom_command(OUTPUT ${man_pages}/clf.1.gz
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/make-man-pages ${man_pages} ${program_files}
  DEPENDS ${programs} make-man-pages help-to-man.awk VERBATIM)
add_custom_target(man ALL DEPENDS ${man_pages}/clf.1.gz)
install(DIRECTORY ${man_pages} TYPE MAN)
install(FILES ../README.md ../LICENSE TYPE DOC)
install(DIRECTORY ../docs ../examples TYPE DOC PATTERN CMakeLists.txt EXCLUDE)

if(TARGET clf_romio)
  file(READ ../LICENSE our_notice)
  file(READ ${CLF_MPICH_TREE}/COPYRIGHT mpich_notice)
  configure_file(copyright.in copyright @ONLY)
else()
  configure_file(../LICENSE copyright COPYONLY)
endif()
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/copyright TYPE DOC)

# Shell completion. Debian's zsh looks in the second folder, and others in the first.
add_custom_command(OUTPUT clf.bash _clf
  COMMAND clf completion bash > clf.bash
  COMMAND clf completion zsh > _clf
  DEPENDS clf VERBATIM)
add_custom_target(completions ALL DEPENDS clf.bash _clf)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/clf.bash RENAME clf
  DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
foreach(folder site-functions vendor-completions)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/_clf DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/${folder})
endforeach()

include(deb.cmake)
