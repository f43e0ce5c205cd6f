// Which MPI `clf doctor` and `clf run` take a program to use, and what they make of that.
#include "tests/tools/installation.hpp"
#include "tests/tools/service_commands.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::ContainsRegex;
using testing::Field;
using testing::HasSubstr;

auto finds_problem(const std::string& text) {
  return AllOf(
      Field(&Outcome::status, 1),
      Field(&Outcome::out, ContainsRegex("problem  [^\n]*" + text + "[^\n]*\n +Remedy: ")));
}

TEST(DoctorOnAProgram, NamesItsMpiAndTheLibraryAndLauncherThatServeIt) {
  EXPECT_THAT(clf({"doctor", built("examples/strided")}),
              prints(AllOf(HasSubstr("it uses MPICH "),
                           HasSubstr("`clf run` serves it with libclf_romio.so"),
                           HasSubstr("`clf exec` serves it with libclf_mpi.so"))));
  EXPECT_THAT(clf({"doctor", built("tests/bin/strided_openmpi")}),
              prints(AllOf(HasSubstr("it uses Open MPI v"),
                           HasSubstr("with libclf_mpi.so and " CLF_MPIEXEC_OPENMPI))));
}

TEST(DoctorOnAProgram, RunsNeitherAScriptNorAProgramWithoutMpi) {
  const Scratch scratch;
  write_file(scratch / "job", "#!/bin/sh\ntouch ran\n");
  fs::permissions(scratch / "job", fs::perms::owner_all);
  EXPECT_THAT(clf({"doctor", "job", "yes"}, {.directory = scratch.path()}),
              prints(ContainsRegex("Program job\n +note +it is a script.*"
                                   "Program yes\n +note +it is linked with no MPI")));
  EXPECT_FALSE(fs::exists(scratch / "ran"));
}

TEST(DoctorOnAProgram, WhatClfCannotServeIsAProblem) {
  const std::string unknown = built("tests/bin/with_future_mpi");
  EXPECT_THAT(clf({"doctor", unknown}), finds_problem("binary interface of Future MPI 9.0"));
  EXPECT_THAT(clf({"run", "-n", "1", unknown}), fails_with("binary interface of Future MPI 9.0"));
  EXPECT_THAT(clf({"doctor", built("tests/bin/with_static_mpi")}),
              finds_problem("its MPI is linked statically"));
  EXPECT_THAT(clf({"doctor", "absent"}), finds_problem("no such program"));

  const Scratch scratch;
  fs::copy(unknown, scratch / "moved");
  EXPECT_THAT(clf({"doctor", scratch / "moved"}), finds_problem("libmpi_future.so"));
}

TEST(DoctorOnAProgram, AFrontThatTheBuildLacksIsAProblemOnlyForItsPrograms) {
  const Scratch prefix;
  const std::string copy = install_copy(prefix.path(), AdioDriver::built);
  const std::string program = built("tests/bin/strided_openmpi");
  EXPECT_THAT(run({copy, "doctor"}), prints(HasSubstr("libclf_mpi.so serves Open MPI")));
  fs::remove(prefix / "lib/clf/front_openmpi.so");
  EXPECT_THAT(run({copy, "doctor"}), prints(AllOf(HasSubstr("built without Open MPI"),
                                                  HasSubstr("serves MPICH's family"))));
  EXPECT_THAT(run({copy, "doctor", program}), finds_problem("no clf/front_openmpi.so"));
  EXPECT_THAT(run({copy, "run", "-n", "1", program}), fails_with("cannot serve Open MPI"));
  fs::remove(prefix / "lib/libclf_mpi.so");
  EXPECT_THAT(run({copy, "doctor"}), finds_problem("libclf_mpi.so is missing"));
  EXPECT_THAT(run({copy, "exec", "true"}), fails_with("libclf_mpi.so is missing"));
}

TEST(BuildWithoutTheAdioDriver, IsNoProblemAndServesJobsWithTheOtherLibrary) {
  const Scratch prefix;
  const std::string copy = install_copy(prefix.path(), AdioDriver::left_out);
  EXPECT_THAT(run({copy, "doctor"}), prints(HasSubstr("this build has no libclf_romio.so")));
  EXPECT_THAT(run({copy, "doctor"}, {{{"PATH", "/nonexistent"}}}), succeeds());

  const Service service;
  EXPECT_THAT(run({copy, "run", "--data", service.data_directory(), "-n", "2",
                   built("examples/strided"), "clf:/run"}),
              prints(HasSubstr(" 0 wrong")));
  EXPECT_THAT(run({"sh", "-c", R"sh(eval "$("$0" env --data "$1")" && "$2" -n 2 "$3" clf:/env)sh",
                   copy, service.data_directory(), CLF_MPIEXEC_MPICH, built("examples/strided")}),
              prints(HasSubstr(" 0 wrong")));
  EXPECT_THAT(service.clf({"ls"}), prints("env\nrun\n"));
}

}  // namespace
}  // namespace clf::harness
