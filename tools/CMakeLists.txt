# All of `clf` but the version of MPICH, so that the tests can link one that has no ADIO driver.
add_library(clf_tools OBJECT
  process/child.cpp
  process/file_janitor.cpp
  process/linked_mpi.cpp
  process/mpiexec.cpp
  process/preload.cpp
  process/probe.cpp
  process/process_tree.cpp
  process/programs.cpp
  process/rank_environment.cpp
  process/signals.cpp
  process/subprocess.cpp
  terminal/command_line.cpp
  terminal/json_output.cpp
  terminal/output.cpp
  terminal/progress_bar.cpp
  hosts/batch_nodes.cpp
  hosts/common_step.cpp
  hosts/daemon_launch.cpp
  hosts/daemon_name.cpp
  hosts/data_directory.cpp
  hosts/helper.cpp
  hosts/host_file.cpp
  hosts/host_session.cpp
  hosts/launcher.cpp
  hosts/placement.cpp
  hosts/report.cpp
  hosts/request.cpp
  hosts/request_file.cpp
  hosts/request_log.cpp
  hosts/separate_steps.cpp
  hosts/served_paths.cpp
  hosts/slurm.cpp
  hosts/step_file.cpp
  hosts/storage_owner.cpp
  copy/clf_vfs.cpp
  copy/local_changes.cpp
  copy/local_results.cpp
  copy/local_vfs.cpp
  copy/losses.cpp
  copy/paths.cpp
  copy/plan.cpp
  copy/run.cpp
  copy/server_copy.cpp
  copy/staged_mark.cpp
  service/drain.cpp
  service/health.cpp
  service/job_directories.cpp
  service/job_service.cpp
  service/plan.cpp
  service/service.cpp
  doctor/devices.cpp
  doctor/mpi.cpp
  doctor/program.cpp
  doctor/transport.cpp
  job/claims.cpp
  job/command_job.cpp
  job/earlier_files.cpp
  job/file_revision.cpp
  job/file_tree.cpp
  job/inputs.cpp
  job/job.cpp
  job/keeper.cpp
  job/other_writers.cpp
  job/outputs.cpp
  job/own_paths.cpp
  job/program_job.cpp
  job/staged_path.cpp
  job/staging.cpp
  commands/commands.cpp
  commands/completion.cpp
  commands/copy.cpp
  commands/doctor.cpp
  commands/drain.cpp
  commands/env.cpp
  commands/fsck.cpp
  commands/listing.cpp
  commands/mount.cpp
  commands/relayout.cpp
  commands/rm_mkdir.cpp
  commands/run.cpp
  commands/start_stop.cpp
  commands/status.cpp
  main.cpp)
target_link_libraries(clf_tools PUBLIC
  clf_client clf_config Boost::program_options nlohmann_json::nlohmann_json Threads::Threads
  ${CMAKE_DL_LIBS})
set_source_files_properties(process/programs.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_LIBRARIES_FROM_PROGRAMS="${CLF_LIBRARIES_FROM_PROGRAMS}")

add_executable(clf process/romio_version.cpp)
target_link_libraries(clf PRIVATE clf_tools)
target_compile_definitions(clf PRIVATE CLF_MPICH_VERSION="${CLF_MPICH_VERSION}")
add_dependencies(clf clfd)
add_subdirectory(mount)
