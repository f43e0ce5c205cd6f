set(sources convert_test.cpp random_type.cpp type.cpp)
clf_test(datatype_test SOURCES ${sources} LIBRARIES clf_datatype_mpich mpi::mpich)

# Open MPI has its own idea of some types' bounds, so its MPI_Pack is a second oracle.
add_executable(datatype_test_openmpi ${sources})
target_link_libraries(datatype_test_openmpi PRIVATE
  clf_datatype_openmpi mpi::openmpi GTest::gmock GTest::gtest_main)
clf_lint_for_one_abi(openmpi datatype_test_openmpi)
add_test(NAME openmpi:Convert.TypesSelectWhatPackDoes
  COMMAND datatype_test_openmpi --gtest_filter=*WhatPackDoes)
set_tests_properties(openmpi:Convert.TypesSelectWhatPackDoes PROPERTIES TIMEOUT 300 ENVIRONMENT
  "OMPI_MCA_pml=ob1;OMPI_MCA_btl=self;OMPI_MCA_osc=sm;OMPI_MCA_ess_singleton_isolated=1")
