# clf_private_runtime(TARGET)
# Gives a shared library with a C interface its own copy of the C++ runtime and of fmt, whose shared
# library needs that runtime. The loader takes one libstdc++ for the whole process, so a library
# that is preloaded or linked first would impose its own on a program that needs a newer one.
# The unwinder, libgcc_s, stays shared: an exception of the program may pass through our frames.
include(CheckLinkerFlag)
check_linker_flag(CXX -static-libstdc++ CLF_STATIC_RUNTIME)
if(NOT CLF_STATIC_RUNTIME)
  message(WARNING "There is no libstdc++.a, so programs that load clf get this host's libstdc++")
endif()

# Distributions have no static fmt that a shared library could use, so its headers are compiled.
set(fmt_source ${PROJECT_BINARY_DIR}/private_fmt.cpp)
file(CONFIGURE OUTPUT ${fmt_source} CONTENT "#include <fmt/format.h>\n")
add_library(private_fmt STATIC EXCLUDE_FROM_ALL ${fmt_source})
target_link_libraries(private_fmt PRIVATE fmt::fmt-header-only)
target_compile_options(private_fmt PRIVATE -fno-inline -ffunction-sections
  $<IF:$<CXX_COMPILER_ID:GNU>,-fkeep-inline-functions,-femit-all-decls>)

function(clf_private_runtime target)
  # A sanitizer replaces parts of the runtime, which it cannot do to a private copy.
  if(CLF_STATIC_RUNTIME AND NOT CLF_SANITIZER)
    target_link_libraries(${target} PRIVATE $<LINK_LIBRARY:WHOLE_ARCHIVE,private_fmt>)
    target_link_options(${target} PRIVATE -static-libstdc++ LINKER:--as-needed,--gc-sections)
  endif()
endfunction()
