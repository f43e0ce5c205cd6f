add_executable(clf
  process/child.cpp
  process/programs.cpp
  process/signals.cpp
  process/subprocess.cpp
  terminal/command_line.cpp
  terminal/json_output.cpp
  terminal/output.cpp
  terminal/progress_bar.cpp
  hosts/daemon_launch.cpp
  hosts/daemon_name.cpp
  hosts/data_directory.cpp
  hosts/host_file.cpp
  hosts/host_launch.cpp
  hosts/host_orders.cpp
  hosts/late_orders.cpp
  hosts/placement.cpp
  hosts/slurm.cpp
  hosts/storage_claim.cpp
  copy/copy_clf.cpp
  copy/copy_local.cpp
  copy/copy_losses.cpp
  copy/copy_plan.cpp
  copy/copy_run.cpp
  copy/file_tree.cpp
  copy/paths.cpp
  service/service.cpp
  service/service_plan.cpp
  service/service_survey.cpp
  service/service_use.cpp
  doctor/doctor_devices.cpp
  doctor/doctor_mpi.cpp
  doctor/doctor_transport.cpp
  job/earlier_files.cpp
  job/file_revision.cpp
  job/job.cpp
  job/job_claims.cpp
  job/job_inputs.cpp
  job/job_outputs.cpp
  job/local_changes.cpp
  job/local_results.cpp
  job/other_writers.cpp
  job/staged_mark.cpp
  job/staged_path.cpp
  job/staging.cpp
  commands/completion_command.cpp
  commands/copy_command.cpp
  commands/doctor_command.cpp
  commands/env_command.cpp
  commands/file_commands.cpp
  commands/fsck_command.cpp
  commands/layout_commands.cpp
  commands/listing_commands.cpp
  commands/run_command.cpp
  commands/service_commands.cpp
  commands/status_command.cpp
  commands/status_metrics.cpp
  commands/status_watch.cpp
  main.cpp)
target_link_libraries(clf PRIVATE
  clf_client clf_config Boost::program_options nlohmann_json::nlohmann_json Threads::Threads
  ${CMAKE_DL_LIBS})
set_source_files_properties(doctor/doctor_mpi.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_MPICH_VERSION="${CLF_MPICH_VERSION}")
set_source_files_properties(process/programs.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_LIBRARIES_FROM_PROGRAMS="${CLF_LIBRARIES_FROM_PROGRAMS}")
add_dependencies(clf clfd)
add_subdirectory(mount)
