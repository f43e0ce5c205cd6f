add_library(clf_test_types STATIC
  random_type.cpp
  type.cpp)
target_link_libraries(clf_test_types PUBLIC clf_options fmt::fmt MPI::MPI_C)

clf_test(datatype_test SOURCES convert_test.cpp LIBRARIES clf_datatype_mpich clf_test_types)
