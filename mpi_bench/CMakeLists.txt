add_executable(clf-bench
  benchmark.cpp
  content.cpp
  file.cpp
  group.cpp
  library.cpp
  main.cpp
  memory.cpp
  options.cpp
  overlap.cpp
  patterns.cpp
  report.cpp
  stream_benchmark.cpp
  stream_trial.cpp
  summary.cpp
  target.cpp
  trial.cpp)
# Of clf it takes the exception type alone, and of the streams their public interface.
target_link_libraries(clf-bench PRIVATE
  clf_falls clf_streams MPI::MPI_C Boost::program_options nlohmann_json::nlohmann_json)

add_library(clf_yield MODULE yield.cpp)
target_link_libraries(clf_yield PRIVATE clf_options)
add_dependencies(clf-bench clf_yield)
