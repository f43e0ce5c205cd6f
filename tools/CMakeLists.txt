add_executable(clf
  child.cpp
  command_line.cpp
  completion_command.cpp
  copy_clf.cpp
  copy_command.cpp
  copy_local.cpp
  copy_losses.cpp
  copy_plan.cpp
  copy_run.cpp
  daemon_launch.cpp
  daemon_name.cpp
  data_directory.cpp
  doctor_command.cpp
  doctor_devices.cpp
  doctor_mpi.cpp
  doctor_transport.cpp
  earlier_files.cpp
  env_command.cpp
  file_commands.cpp
  file_revision.cpp
  file_tree.cpp
  fsck_command.cpp
  host_file.cpp
  host_launch.cpp
  host_orders.cpp
  job.cpp
  job_claims.cpp
  job_inputs.cpp
  job_outputs.cpp
  json_output.cpp
  late_orders.cpp
  layout_commands.cpp
  listing_commands.cpp
  local_changes.cpp
  local_results.cpp
  main.cpp
  other_writers.cpp
  output.cpp
  paths.cpp
  placement.cpp
  programs.cpp
  progress_bar.cpp
  run_command.cpp
  service.cpp
  service_commands.cpp
  service_plan.cpp
  service_survey.cpp
  service_use.cpp
  signals.cpp
  slurm.cpp
  staged_mark.cpp
  staged_path.cpp
  staging.cpp
  status_command.cpp
  status_metrics.cpp
  status_watch.cpp
  storage_claim.cpp
  subprocess.cpp)
target_link_libraries(clf PRIVATE
  clf_client clf_config Boost::program_options nlohmann_json::nlohmann_json Threads::Threads
  ${CMAKE_DL_LIBS})
set_source_files_properties(doctor_mpi.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_MPICH_VERSION="${CLF_MPICH_VERSION}")
set_source_files_properties(programs.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_LIBRARIES_FROM_PROGRAMS="${CLF_LIBRARIES_FROM_PROGRAMS}")
add_dependencies(clf clfd)
add_subdirectory(mount)
