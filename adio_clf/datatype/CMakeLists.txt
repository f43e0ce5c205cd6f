add_library(clf_datatype STATIC
  constructors.cpp
  contents.cpp
  convert.cpp
  external32.cpp
  signature.cpp)
target_link_libraries(clf_datatype PUBLIC clf_falls MPI::MPI_C)
