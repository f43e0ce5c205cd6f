add_executable(clf-bench
  application_patterns.cpp
  array_patterns.cpp
  checkpoint_benchmark.cpp
  content.cpp
  file.cpp
  floor.cpp
  library.cpp
  main.cpp
  memory.cpp
  metadata_benchmark.cpp
  mpi_job.cpp
  options.cpp
  overlap.cpp
  page_cache.cpp
  pattern_benchmark.cpp
  patterns.cpp
  report.cpp
  stream_benchmark.cpp
  stream_trial.cpp
  summary.cpp
  target.cpp
  trial.cpp)
target_link_libraries(clf-bench PRIVATE
  clf_base clf_streams MPI::MPI_C Boost::program_options nlohmann_json::nlohmann_json
  Threads::Threads)

add_library(clf_yield MODULE yield.cpp)
target_link_libraries(clf_yield PRIVATE clf_options)
add_dependencies(clf-bench clf_yield)
