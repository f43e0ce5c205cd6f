# ROMIO's drivers for file systems that only some sites have. Sets `site_folders` to their folders,
# and `site_unused_source` to a file in them that must be left out. The target romio_site_drivers
# has what they need; its definitions change ROMIO's structures, so all of its users get them.

add_library(romio_site_drivers INTERFACE)

function(add_lustre_driver)
  find_path(CLF_LUSTRE_INCLUDE_DIR linux/lustre/lustre_user.h)
  if(NOT CLF_LUSTRE_INCLUDE_DIR)
    message(FATAL_ERROR "The lustre driver needs linux/lustre/lustre_user.h. Install the Lustre "
      "client's headers, or add their prefix to CMAKE_PREFIX_PATH.")
  endif()
  target_include_directories(romio_site_drivers SYSTEM INTERFACE ${CLF_LUSTRE_INCLUDE_DIR})
  target_compile_definitions(romio_site_drivers INTERFACE
    ROMIO_LUSTRE HAVE_LINUX_LUSTRE_LUSTRE_USER_H _GNU_SOURCE)
  file(STRINGS ${CLF_LUSTRE_INCLUDE_DIR}/linux/lustre/lustre_user.h lock_ahead
    REGEX "LU_LADVISE_LOCKAHEAD")
  if(lock_ahead)
    target_compile_definitions(romio_site_drivers INTERFACE HAVE_LUSTRE_LOCKAHEAD)
  else()
    set(site_unused_source ${romio}/adio/ad_lustre/ad_lustre_lock.c PARENT_SCOPE)
  endif()
endfunction()

function(add_pvfs2_driver)
  find_path(CLF_PVFS2_INCLUDE_DIR pvfs2.h)
  find_library(CLF_PVFS2_LIBRARY pvfs2)
  if(NOT CLF_PVFS2_INCLUDE_DIR OR NOT CLF_PVFS2_LIBRARY)
    message(FATAL_ERROR "The pvfs2 driver needs pvfs2.h and libpvfs2.so. Install OrangeFS with "
      "its shared library, or add its prefix to CMAKE_PREFIX_PATH.")
  endif()
  target_include_directories(romio_site_drivers SYSTEM INTERFACE ${CLF_PVFS2_INCLUDE_DIR})
  # OrangeFS's pvfs2-compat.h gives ROMIO the old form of PVFS_sys_create.
  target_compile_definitions(romio_site_drivers INTERFACE
    ROMIO_PVFS2 HAVE_PVFS2_H HAVE_PVFS2_SUPER_MAGIC HAVE_PVFS2_CREATE_WITHOUT_LAYOUT)
  # The driver defines variables in its headers.
  target_compile_options(romio_site_drivers INTERFACE $<$<COMPILE_LANGUAGE:C>:-fcommon>)
  target_link_libraries(romio_site_drivers INTERFACE ${CLF_PVFS2_LIBRARY})
endfunction()

string(TOLOWER "${CLF_ROMIO_DRIVERS}" drivers)
string(REGEX MATCHALL "[^ ,;+]+" drivers "${drivers}")
list(REMOVE_DUPLICATES drivers)
foreach(driver ${drivers})
  if(NOT COMMAND add_${driver}_driver)
    message(FATAL_ERROR "CLF_ROMIO_DRIVERS names \"${driver}\"; the choices are lustre and pvfs2")
  endif()
  cmake_language(CALL add_${driver}_driver)
  list(APPEND site_folders adio/ad_${driver})
endforeach()
