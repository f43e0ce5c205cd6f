add_library(clf_falls STATIC
  builder.cpp
  columns.cpp
  copy.cpp
  copy_kernels.cpp
  cursor.cpp
  cut.cpp
  deal.cpp
  encoding.cpp
  falls.cpp
  intersect.cpp
  list_builder.cpp
  panels.cpp
  pitfalls.cpp
  subtract.cpp
  unite.cpp)
target_link_libraries(clf_falls PUBLIC clf_base)
