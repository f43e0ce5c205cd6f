add_library(clf_falls_model STATIC model.cpp)
target_link_libraries(clf_falls_model PUBLIC clf_falls)

clf_test(falls_test
  SOURCES copy_test.cpp panels_test.cpp property_test.cpp thesis_test.cpp
  LIBRARIES clf_falls_model)

if(NOT CLF_SANITIZER)
  find_package(benchmark REQUIRED)
  add_executable(kernel_bench kernel_bench.cpp)
  target_link_libraries(kernel_bench PRIVATE clf_falls benchmark::benchmark)
endif()
