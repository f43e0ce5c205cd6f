add_library(old_mpich MODULE doctor/old_mpich.c)
set_target_properties(old_mpich PROPERTIES C_VISIBILITY_PRESET default)
target_link_libraries(old_mpich PRIVATE clf_options)

add_executable(checkpointer job/checkpointer.c)
target_link_libraries(checkpointer PRIVATE clf_options MPI::MPI_C)

add_executable(checkpointer_openmpi job/checkpointer.c)
target_link_libraries(checkpointer_openmpi PRIVATE clf_options mpi::openmpi)

add_executable(strided_openmpi ${PROJECT_SOURCE_DIR}/examples/strided.c)
target_link_libraries(strided_openmpi PRIVATE clf_options mpi::openmpi)

# Programs for `clf doctor` to examine.
add_library(future_mpi SHARED doctor/future_mpi.c)
set_target_properties(future_mpi PROPERTIES OUTPUT_NAME mpi_future C_VISIBILITY_PRESET default)
add_executable(with_future_mpi doctor/calls_mpi.c)
target_link_libraries(with_future_mpi PRIVATE clf_options future_mpi)
add_executable(with_static_mpi doctor/calls_mpi.c doctor/future_mpi.c)
target_link_libraries(with_static_mpi PRIVATE clf_options)

add_executable(clf_without_romio ${PROJECT_SOURCE_DIR}/tools/process/romio_version.cpp)
target_link_libraries(clf_without_romio PRIVATE clf_tools)
target_compile_definitions(clf_without_romio PRIVATE CLF_MPICH_VERSION="")

clf_test(exec_test
  SOURCES doctor/program_test.cpp hosts/launchers_test.cpp job/exec_test.cpp job/own_paths_test.cpp
  LIBRARIES clf_harness fmt::fmt nlohmann_json::nlohmann_json
  NEEDS checkpointer checkpointer_openmpi clf_mpi clf_romio clf_without_romio strided
    strided_openmpi with_future_mpi with_static_mpi)
target_compile_definitions(exec_test PRIVATE
  CLF_MPIEXEC_MPICH="${CLF_MPIEXEC_mpich}" CLF_MPIEXEC_OPENMPI="${CLF_MPIEXEC_openmpi}")

clf_test(tools_test
  SOURCES commands/file_commands_test.cpp commands/status_test.cpp doctor/doctor_test.cpp
    hosts/hosts_test.cpp hosts/steps_test.cpp job/run_test.cpp service/start_test.cpp
  LIBRARIES clf_harness
  NEEDS checkpointer clf_mpi clf_romio old_mpich strided)
set_property(SOURCE hosts/hosts_test.cpp hosts/steps_test.cpp PROPERTY COMPILE_DEFINITIONS
  CLF_SOURCE_DIR="${PROJECT_SOURCE_DIR}" CLF_MPIEXEC_MPICH="${CLF_MPIEXEC_mpich}"
  CLF_MPIEXEC_OPENMPI="${CLF_MPIEXEC_openmpi}")

clf_test(host_report_test
  SOURCES hosts/report_test.cpp ${PROJECT_SOURCE_DIR}/tools/hosts/report.cpp
  LIBRARIES clf_base fmt::fmt)

add_library(meddler MODULE copy/meddler.c)
set_target_properties(meddler PROPERTIES C_VISIBILITY_PRESET default)
target_link_libraries(meddler PRIVATE clf_options)

add_executable(overwriter job/overwriter.c)
target_link_libraries(overwriter PRIVATE clf_options MPI::MPI_C)

clf_test(staging_test
  SOURCES job/concurrent_jobs_test.cpp job/job_files_test.cpp copy/server_copy_test.cpp
    copy/staging_test.cpp
  LIBRARIES clf_harness nlohmann_json::nlohmann_json
  NEEDS checkpointer clf_romio meddler overwriter strided)

add_subdirectory(mount)
