add_subdirectory(datatype)
