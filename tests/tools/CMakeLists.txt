add_library(old_mpich MODULE doctor/old_mpich.c)
set_target_properties(old_mpich PROPERTIES C_VISIBILITY_PRESET default)
target_link_libraries(old_mpich PRIVATE clf_options)

add_executable(checkpointer job/checkpointer.c)
target_link_libraries(checkpointer PRIVATE clf_options MPI::MPI_C)

clf_test(tools_test
  SOURCES commands/file_commands_test.cpp commands/status_test.cpp doctor/doctor_test.cpp
    hosts/hosts_test.cpp job/run_test.cpp service/start_test.cpp
  LIBRARIES clf_harness
  NEEDS checkpointer clf_romio old_mpich strided)
set_source_files_properties(hosts/hosts_test.cpp PROPERTIES
  COMPILE_DEFINITIONS CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_library(meddler MODULE copy/meddler.c)
set_target_properties(meddler PROPERTIES C_VISIBILITY_PRESET default)
target_link_libraries(meddler PRIVATE clf_options)

add_executable(overwriter job/overwriter.c)
target_link_libraries(overwriter PRIVATE clf_options MPI::MPI_C)

clf_test(staging_test
  SOURCES job/concurrent_jobs_test.cpp job/job_files_test.cpp copy/staging_test.cpp
  LIBRARIES clf_harness nlohmann_json::nlohmann_json
  NEEDS checkpointer clf_romio meddler overwriter strided)

add_subdirectory(mount)
