add_library(clf_falls STATIC
  bytes.cpp
  error.cpp)
target_link_libraries(clf_falls PUBLIC clf_options fmt::fmt)
