add_library(bench_interposer MODULE interposer.cpp)
target_link_libraries(bench_interposer PRIVATE clf_options MPI::MPI_C)

clf_test(bench_test
  SOURCES bench_on_clf_test.cpp bench_test.cpp report_test.cpp
  LIBRARIES clf_harness nlohmann_json::nlohmann_json
  NEEDS clf-bench clf_romio bench_interposer)
set_source_files_properties(report_test.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
