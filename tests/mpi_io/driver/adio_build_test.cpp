// The script that fetches the source of ROMIO.
#include <gmock/gmock.h>

#include <filesystem>

#include "tests/harness/process.hpp"

namespace clf::harness {
namespace {

using testing::HasSubstr;

TEST(AdioBuild, TheSourceOfAnotherMpichIsRefused) {
  const Scratch scratch;
  for (const std::string folder :
       {"maint", "src/mpi/romio", "test/mpi/include", "test/mpi/io", "test/mpi/util"}) {
    std::filesystem::create_directories(scratch / ("source/" + folder));
  }
  write_file(scratch / "source/COPYRIGHT", "");
  write_file(scratch / "source/maint/version.m4", "m4_define([MPICH_VERSION_m4],[3.4.1])dnl\n");
  ASSERT_TRUE(run({"tar", "-czf", scratch / "source.tgz", "-C", scratch.path(), "source"}).ok());
  for (const std::string source : {"source", "source.tgz"}) {
    const auto fetch = [&](const char* version) {
      return run({CLF_SOURCE_DIR "/scripts/fetch-mpich", version, scratch / (source + ".out"),
                  scratch / source});
    };
    EXPECT_THAT(fetch("4.0.2").err, HasSubstr("3.4.1, but the installed MPI is MPICH 4.0.2"));
    EXPECT_TRUE(fetch("3.4.1").ok());
    EXPECT_TRUE(std::filesystem::exists(scratch / (source + ".out/src/mpi/romio")));
  }
}

}  // namespace
}  // namespace clf::harness
