add_subdirectory(datatype)
add_subdirectory(bindings)
add_subdirectory(driver)
add_subdirectory(programs)
