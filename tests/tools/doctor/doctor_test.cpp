// `clf doctor` on any host. tests/rdma has what needs a device.
#include <filesystem>

#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::ContainsRegex;
using testing::Field;
using testing::HasSubstr;

Outcome doctor(std::vector<std::string> arguments = {}, const Environment& environment = {}) {
  arguments.insert(arguments.begin(), {built("bin/clf"), "doctor"});
  return run(arguments, {.environment = environment});
}

// Both are regular expressions for a part of a line.
auto finds_problem(const std::string& problem, const std::string& remedy) {
  return AllOf(Field(&Outcome::status, 1),
               Field(&Outcome::out, ContainsRegex("problem  [^\n]*" + problem +
                                                  "[^\n]*\n +Remedy: [^\n]*" + remedy)));
}

Outcome doctor_with_launcher(const std::string& output) {
  const Scratch folder;
  write_file(folder / "mpiexec", "#!/bin/sh\nprintf '" + output + "'\n");
  fs::permissions(folder / "mpiexec", fs::perms::owner_all);
  return doctor({}, {{"PATH", folder.path()}});
}

TEST(Doctor, FindsNoProblemWhereClfWasBuiltWithOrWithoutADevice) {
  EXPECT_THAT(doctor(), prints(AllOf(ContainsRegex("ok +/[^\n]*mpiexec[^\n]* is MPICH"),
                                     ContainsRegex("ok +/[^\n]*libmpi[^\n]* was built for"),
                                     HasSubstr("on one host: ucx over shared memory"),
                                     HasSubstr("between hosts: "), HasSubstr("No problems"))));
}

TEST(Doctor, ALauncherThatIsMissingOrForeignIsAProblemAndAnotherVersionAWarning) {
  EXPECT_THAT(doctor({}, {{"PATH", "/nonexistent"}}), finds_problem("not in PATH", "install"));
  EXPECT_THAT(doctor_with_launcher("mpiexec (OpenRTE) 4.1.4"),
              finds_problem("is not MPICH's: mpiexec .OpenRTE", "first in PATH"));
  EXPECT_THAT(doctor_with_launcher("HYDRA build details:\\n  Version:  3.1\\n"),
              prints(ContainsRegex("warning [^\n]* is from MPICH 3.1,")));
}

TEST(Doctor, AnMpiLibraryOfAnotherVersionOrOneThatDoesNotLoadIsAProblem) {
  EXPECT_THAT(doctor({}, {{"LD_PRELOAD", built("lib/libold_mpich.so")}}),
              finds_problem("libold_mpich.so is MPICH 3.1, but", "build clf again"));
  const Scratch folder;
  write_file(folder / "libmpich.so.12", "damaged");
  write_file(folder / "libmpi.so.12", "damaged");
  EXPECT_THAT(doctor({}, {{"LD_LIBRARY_PATH", folder.path()}}),
              finds_problem("cannot load [^\n]*" + folder.path(), "LD_LIBRARY_PATH"));
}

TEST(Doctor, ADeviceThatTheSettingsAskForMustBeThere) {
  const Service service({.settings = "rdma_device = absent0\nucx_path = rc"});
  for (const std::string transport : {"auto", "verbs", "ucx"}) {
    EXPECT_THAT(service.clf({"doctor", "--transport", transport}),
                finds_problem("RDMA (device|port)", "rdma_device"));
  }
  EXPECT_THAT(service.clf({"doctor", "--transport", "verbs"}),
              finds_problem("to I/O servers 0, 1: cannot use transport verbs", "server's host"));
  EXPECT_THAT(service.clf({"doctor", "--transport", "tcp"}),
              prints(HasSubstr("to I/O servers 0, 1: tcp")));
}

TEST(Doctor, ConnectsToTheServersThatAreUpAndNamesThoseThatAreDown) {
  const Service service;
  EXPECT_THAT(doctor({"--data", service.data_directory()}),
              prints(HasSubstr("to I/O servers 0, 1: ucx over shared memory")));
  Service::kill(service.daemons().back());
  EXPECT_THAT(service.clf({"doctor"}),
              AllOf(finds_problem("I/O server 1 is down", "clf start --data"),
                    Field(&Outcome::out, HasSubstr("to I/O server 0: ucx"))));
  service.stop();
  EXPECT_THAT(service.clf({"doctor"}), finds_problem("manager is down", "clf start --data"));
}

TEST(Doctor, SettingsThatAreMissingOrBadAreAProblemAndTheRestIsStillExamined) {
  const Scratch data;
  EXPECT_THAT(doctor({"--data", data.path()}), finds_problem("clf.conf", "clf start"));
  write_file(data / "clf.conf", "transport = pigeon\n");
  EXPECT_THAT(doctor({"--data", data.path()}),
              AllOf(finds_problem("pigeon", "correct the file"),
                    Field(&Outcome::out, HasSubstr("on one host: "))));
  EXPECT_THAT(doctor({"--transport", "pigeon"}), fails_with("--transport: unknown transport"));
}

}  // namespace
}  // namespace clf::harness
