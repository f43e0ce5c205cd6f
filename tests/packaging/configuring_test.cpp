// What configuring leaves out, and what it refuses.
#include <filesystem>
#include <regex>

#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

class Configuring : public testing::Test {
 protected:
  // CMake breaks the lines of an error, so each run of blanks becomes one.
  Outcome configure(std::vector<std::string> options) const {
    options.insert(options.begin(),
                   {"cmake", "-GNinja", "-S", CLF_SOURCE_DIR, "-B", scratch / "build"});
    Outcome outcome = run(options, {environment});
    outcome.err = std::regex_replace(outcome.err, std::regex("\\s+"), " ");
    return outcome;
  }

  // Writes the mpi.h of `scratch / "mpicc"`, which is MPICH's but for its version.
  void pretend_mpich(const std::string& version) const {
    write_file(scratch / "mpi.h",
               std::regex_replace(read_file(CLF_MPI_HEADER), std::regex("#define MPICH_VERSION .*"),
                                  "#define MPICH_VERSION \"" + version + '"'));
    write_file(scratch / "mpicc", "#!/bin/sh\n[ \"$1\" = -show ] && " CLF_MPICC
                                  " -show | sed 's| -I| -I" +
                                      scratch.path() + " -I|'\n");
    fs::permissions(scratch / "mpicc", fs::perms::owner_all);
  }

  Scratch scratch;
  Environment environment{{"CLF_MPICH_SOURCE", std::nullopt}};
};

TEST_F(Configuring, LeavesOutWhatItCannotFindUnlessTheTestsAreBuilt) {
  for (const std::string package : {"libsodium", "libisal"}) {
    const std::string folder = run({"pkg-config", "--variable=pcfiledir", package}).out;
    fs::copy(folder.substr(0, folder.find('\n')) + "/" + package + ".pc", scratch.path());
  }
  environment["PKG_CONFIG_LIBDIR"] = scratch.path();
  environment["PKG_CONFIG_PATH"] = std::nullopt;
  const auto names_all_that_is_missing =
      AllOf(HasSubstr("The transport verbs: pkg-config finds no libibverbs"),
            HasSubstr("ucx_path = rc: it needs"), HasSubstr("clf mount: pkg-config finds no fuse3"),
            HasSubstr("the ADIO driver: it needs MPICH"), HasSubstr("examples: no working mpicc"));

  EXPECT_THAT(configure({"-DCLF_TESTS=OFF", "-DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON"}),
              prints(AllOf(HasSubstr("for the MPI 5 standard ABI"), names_all_that_is_missing)));
  const Outcome with_tests = configure({"-DCLF_TESTS=ON"});
  EXPECT_THAT(with_tests, fails_with("The tests need every part of clf"));
  EXPECT_THAT(with_tests.err, names_all_that_is_missing);
}

TEST_F(Configuring, RefusesTheAdioDriverForAnUntestedMpiIfItWasAskedFor) {
  const std::string untested = "the ADIO driver: MPICH 5.1.0 is untested";
  pretend_mpich("5.1.0");
  EXPECT_THAT(configure({"-DCLF_TESTS=OFF", "-DMPI_C_COMPILER=" + scratch / "mpicc"}),
              prints(HasSubstr(untested)));
  EXPECT_THAT(configure({"-DCLF_MPICH_SOURCE=" + scratch.path()}), fails_with(untested));

  pretend_mpich("4.3.0rc1");
  EXPECT_THAT(configure({"-DCLF_MPICH_SOURCE=", "-DCLF_ADIO_DRIVER=ON"}),
              fails_with("MPICH 4.3.0rc1 is untested"));
  pretend_mpich("4.3.1");
  EXPECT_THAT(configure({}), fails_with("it needs the source of MPICH 4.3.1"));
}

TEST_F(Configuring, LeavesOutTheAdioDriverForOpenMpi) {
  EXPECT_THAT(configure({"-DCLF_TESTS=OFF", "-DMPI_C_COMPILER=" CLF_OPENMPI_MPICC}),
              prints(AllOf(HasSubstr("linked as by " CLF_OPENMPI_MPICC),
                           HasSubstr("the ADIO driver: it needs MPICH itself"))));
}

}  // namespace
}  // namespace clf::harness
