// PnetCDF's own tools under `clf exec`. That library mixes MPI-IO with other calls on one name: it
// reads a file's signature with `open`, and removes an old file before it creates a new one.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "tests/harness/mpi.hpp"

namespace clf::test {
namespace {

using harness::built;
using harness::read_file;
using testing::HasSubstr;
using Words = std::vector<std::string>;

// ncvalidator and cmp use no MPI. The last file replaces a longer one, whose tail must not stay.
constexpr auto script = R"sh(
  on() { $mpiexec -n "$@"; }
  on 1 ncmpigen -v 5 -o series.tmp long.cdl
  mv series.tmp series.nc
  ncvalidator series.nc
  on 1 ncmpidump series.nc >dumped.cdl
  on 1 ncmpigen -v 5 -o copy.nc dumped.cdl
  on 2 ncmpidiff -q series.nc copy.nc
  cmp series.nc copy.nc
  on 1 ncmpigen -v 5 -o copy.nc short.cdl
  stat -c '%n %s' series.nc copy.nc
)sh";

// Two record variables, whose records alternate in the file.
std::string series_in_cdl(int records) {
  constexpr int width = 500;
  std::string values = "0";
  for (int i = 1; i < records * width; ++i) values += fmt::format(", {}", i);
  return fmt::format(
      "netcdf series {{\n"
      "dimensions: time = UNLIMITED; x = {0};\n"
      "variables: int count(time, x); double level(time, x);\n"
      "data: count = {1};\nlevel = {1};\n}}\n",
      width, values);
}

harness::Outcome run_script(Words command, const harness::Scratch& directory) {
  harness::write_file(directory / "long.cdl", series_in_cdl(20));
  harness::write_file(directory / "short.cdl", series_in_cdl(3));
  command.insert(command.end(), {"bash", "-ec", script});
  return harness::run(command, {.environment = {{"mpiexec", harness::open_mpi_line()}},
                                .directory = directory.path()});
}

// `served` is a pattern for the kinds of files that the closing line counts.
void expect_same_as_without_clf(const Words& command, const std::string& served) {
  const harness::Scratch without;
  const harness::Outcome expected = run_script({}, without);
  ASSERT_TRUE(expected.ok()) << expected;
  ASSERT_THAT(read_file(without / "dumped.cdl"), HasSubstr("9999 ;"));

  const harness::Scratch with;
  const harness::Outcome outcome = run_script(command, with);
  ASSERT_TRUE(outcome.ok()) << outcome;
  EXPECT_EQ(outcome.out, expected.out);
  for (const char* name : {"series.nc", "copy.nc", "dumped.cdl"}) {
    EXPECT_TRUE(read_file(with / name) == read_file(without / name)) << name << " differs";
  }
  EXPECT_THAT(outcome.err,
              testing::ContainsRegex(served + ".: [0-9.]+ KiB written, [0-9.]+ [KM]iB read\n$"));
}

TEST(Pnetcdf, ItsToolsLeaveTheSameFilesWhenServedDirect) {
  expect_same_as_without_clf({built("bin/clf"), "exec", "--"}, "6 direct");
}

TEST(Pnetcdf, ItsToolsLeaveTheSameFilesWhenBuffered) {
  expect_same_as_without_clf({built("bin/clf"), "exec", "--buffer", "--"}, "[2-6] buffered");
}

}  // namespace
}  // namespace clf::test
