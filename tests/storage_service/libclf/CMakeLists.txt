add_executable(libclf_from_c from_c.c)
set_target_properties(libclf_from_c PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_compile_options(libclf_from_c PRIVATE -pedantic-errors)
target_link_libraries(libclf_from_c PRIVATE clf_shared clf_options)

clf_test(libclf_test SOURCES libclf_test.cpp LIBRARIES clf_shared clf_harness NEEDS libclf_from_c)
