add_executable(clf
  command_line.cpp
  copy_command.cpp
  copy_place.cpp
  daemon_launch.cpp
  data_directory.cpp
  file_commands.cpp
  job.cpp
  main.cpp
  output.cpp
  programs.cpp
  service.cpp
  service_commands.cpp
  signals.cpp
  status_command.cpp)
target_link_libraries(clf PRIVATE
  clf_client clf_config Boost::program_options nlohmann_json::nlohmann_json Threads::Threads)
add_dependencies(clf clfd)
