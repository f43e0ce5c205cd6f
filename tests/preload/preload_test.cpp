// libclf_mpi.so as a guest in other people's processes: what it loads, what it exports, and what it
// does where it cannot serve.
#include <gmock/gmock.h>

#include <filesystem>
#include <regex>
#include <set>
#include <sstream>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::StartsWith;
using Names = std::set<std::string>;

const std::string preload = built("lib/libclf_mpi.so");

// What the first group of `pattern` matches in `text`.
Names matches(const std::string& text, const char* pattern) {
  const std::regex expression(pattern);
  Names found;
  std::istringstream lines(text);
  std::smatch match;
  for (std::string line; std::getline(lines, line);) {
    if (std::regex_search(line, match, expression)) found.insert(match[1]);
  }
  return found;
}

Names without(Names names, const Names& others) {
  std::erase_if(names, [&](const std::string& name) { return others.contains(name); });
  return names;
}

// The libraries in a memory map, by their names up to ".so".
Names libraries_in(const Outcome& outcome) {
  EXPECT_TRUE(outcome.ok()) << outcome;
  return matches(outcome.out, R"(/([^/]+)\.so[.0-9]*$)");
}

Names exports_of(const std::string& library) {
  return matches(run({"nm", "--dynamic", "--defined-only", library}).out, R"( (P?MPI_\w+))");
}

// A copy of the preload with only these fronts.
std::string copy_with(const Scratch& folder, const Names& fronts) {
  fs::create_directory(folder / "clf");
  for (const std::string& front : fronts) fs::copy(built("lib/clf/" + front), folder / "clf");
  fs::copy_file(preload, folder / "libclf_mpi.so");
  return folder / "libclf_mpi.so";
}

TEST(Preload, BringsNoOtherLibraryIntoAProcessWithoutMpi) {
  const std::vector<std::string> script{"sh", "-c", "cat /proc/$$/maps /proc/self/maps | cat"};
  const Outcome outcome = run(script, {.environment = {{"LD_PRELOAD", preload}}});
  EXPECT_THAT(without(libraries_in(outcome), libraries_in(run(script))), ElementsAre("libclf_mpi"));
  EXPECT_EQ(outcome.err, "");
}

// A library that looks for these to learn whether the process has an MPI must not find ours.
TEST(Preload, DefinesNoCallThatStartsMpi) {
  const Names exports = exports_of(preload);
  EXPECT_TRUE(exports.contains("MPI_File_open"));
  for (const char* name : {"MPI_Init", "MPI_Initialized", "PMPI_Initialized", "MPI_Comm_rank"})
    EXPECT_FALSE(exports.contains(name)) << name;
}

TEST(Preload, NoFrontNeedsAnMpiOrTheCxxRuntimeOrCallsAnMpiName) {
  for (const std::string abi : {"mpich", "openmpi", "standard", "unknown"}) {
    const Outcome front =
        run({"readelf", "--dynamic", "--relocs", "--wide", built("lib/clf/front_" + abi + ".so")});
    EXPECT_THAT(front.out, HasSubstr("[libc.so")) << abi;
    EXPECT_THAT(matches(front.out, R"(\[(libmpi|libstdc))"), IsEmpty()) << abi;
    EXPECT_THAT(matches(front.out, R"( (MPI_[A-Z][a-z]\w*))"), IsEmpty()) << abi;
  }
}

TEST(Preload, StandsAsideForTheAdioDriver) {
  const Service service;
  const std::string driver = built("lib/libclf_romio.so");
  const Names orders{preload + ":" + driver, driver + ":" + preload};
  for (const std::string& both : orders) {
    const Names loaded = libraries_in(
        run_mpi({"env", "LD_PRELOAD=" + both, mpi_program("show_libraries"), "clf:/file"},
                {.preload = false, .config_path = service.config_path()}));
    EXPECT_FALSE(loaded.contains("front_mpich")) << both;
    EXPECT_TRUE(service.clf({"rm", "clf:/file"}).ok()) << both;
  }
}

Outcome on_unknown_mpi(std::vector<std::string> arguments, Environment environment = {}) {
  arguments.insert(arguments.begin(), built("tests/bin/on_unknown_mpi"));
  environment.emplace("LD_PRELOAD", preload);
  return run(arguments, {.environment = environment});
}

TEST(UnknownMpi, GetsItsCallsUnchangedAndOneWarningForTheJob) {
  const Outcome outcome = on_unknown_mpi({"a", "b"});
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_EQ(outcome.out, "wait 5\nopen 1 a 2 3\nopen 1 b 2 3\n");
  EXPECT_THAT(outcome.err, StartsWith("clf: warning: clf cannot serve Other MPI 1.5 (/"));
  EXPECT_EQ(std::ranges::count(outcome.err, '\n'), 1);
  EXPECT_EQ(on_unknown_mpi({"a"}, {{"PMI_RANK", "1"}}).err, "");
}

TEST(UnknownMpi, AFileThatSelectsClfInAnyWayIsRefused) {
  const Scratch scratch;
  write_file(scratch / "hints", "romio_filesystem_type = clf\r\n");
  for (const Outcome& outcome : {on_unknown_mpi({"clf:/a"}), on_unknown_mpi({"hint", "a"}),
                                 on_unknown_mpi({"a"}, {{"ROMIO_FSTYPE_FORCE", "clf:"}}),
                                 on_unknown_mpi({"a"}, {{"ROMIO_HINTS", scratch / "hints"}}),
                                 on_unknown_mpi({"clf:/a"}, {{"PMI_RANK", "1"}})}) {
    EXPECT_EQ(outcome.status, 1);
    EXPECT_THAT(outcome.out, HasSubstr("failed: 71 clf cannot serve Other MPI 1.5"));
    EXPECT_THAT(outcome.out, Not(HasSubstr("open ")));
    EXPECT_THAT(outcome.err, StartsWith("clf: a file that selects clf is refused: "));
  }
  EXPECT_TRUE(on_unknown_mpi({"ufs:a"}, {{"ROMIO_FSTYPE_FORCE", "clf:"}}).ok());
}

TEST(UnknownMpi, WithoutAnyFrontNoFileIsOpened) {
  const Scratch copy;
  const Outcome outcome = on_unknown_mpi({"a"}, {{"LD_PRELOAD", copy_with(copy, {})}});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, HasSubstr("clf/front_unknown.so"));
}

// A file call that the preload lacked would reach the empty local file behind a clf file's handle.
TEST(UnderEachMpi, ThePreloadHasEveryCallOnFilesAndRequestsThatTheMpiExports) {
  const Outcome map = run_mpi({mpi_program("show_libraries")}, {.preload = false});
  const Names paths = matches(map.out, R"((/\S*/libmpi(ch|_abi)?\.so\S*))");
  ASSERT_EQ(paths.size(), 1) << map;
  const std::regex needed("P?MPI_(File_.*|Wait.*|Test|Test(all|any|some)|Request_(free|get_.*))");
  const std::regex on_the_handle("P?MPI_File_(c2f|f2c|toint|fromint|(get|set|call)_errhandler)");
  Names calls = exports_of(*paths.begin());
  std::erase_if(calls, [&](const std::string& name) {
    return !std::regex_match(name, needed) || std::regex_match(name, on_the_handle);
  });
  EXPECT_GT(calls.size(), 120);
  EXPECT_THAT(without(calls, exports_of(preload)), IsEmpty());
}

TEST(UnderEachMpi, TheFrontLoadsAtTheFirstFileCallAndBringsNoRdmaLibraryForALocalFile) {
  const Scratch directory;
  const auto added = [&](const std::vector<std::string>& command) {
    return without(
        libraries_in(run_mpi(command, {.directory = directory.path()})),
        libraries_in(run_mpi(command, {.preload = false, .directory = directory.path()})));
  };
  EXPECT_THAT(added({mpi_program("show_libraries")}), ElementsAre("libclf_mpi"));
  EXPECT_THAT(
      without(added({mpi_program("show_libraries"), "local"}), {"libgcc_s", "libm", "libsodium"}),
      ElementsAre(StartsWith("front_"), "libclf_mpi"));
}

TEST(UnderEachMpi, ABuildWithoutItsFrontSaysSoAndRefusesOnlyClfsFiles) {
  const Scratch copy;
  const std::string variable = "LD_PRELOAD=" + copy_with(copy, {"front_unknown.so"});
  const auto open = [&](const char* name) {
    return run_mpi({"env", variable, mpi_program("show_libraries"), name},
                   {.ranks = 2, .preload = false, .directory = copy.path()});
  };
  const Outcome local = open("local");
  EXPECT_TRUE(local.ok()) << local.err;
  EXPECT_THAT(local.err, StartsWith("clf: warning: this build of clf cannot serve "));
  EXPECT_EQ(std::ranges::count(local.err, '\n'), 1) << local.err;
  const Outcome refused = open("clf:file");
  EXPECT_FALSE(refused.ok());
  EXPECT_THAT(refused.err, HasSubstr("a file that selects clf is refused"));
  EXPECT_FALSE(fs::exists(copy / "clf:file"));
}

// Both load their MPI late. HDF5 would otherwise store the time in the file.
TEST(Python, H5pyAndMpi4pyWriteTheSameFilesAsOnStock) {
  constexpr const char* script = R"(
import h5py, numpy
from mpi4py import MPI
world = MPI.COMM_WORLD
with h5py.File("a.h5", "w", driver="mpio", comm=world) as file:
    columns = file.create_dataset("columns", (500, 3), "f8", track_times=False)
    with columns.collective:
        columns[:, world.rank] = numpy.arange(500) + world.rank / 10
    rows = file.create_dataset("rows", (3, 999), "i4", chunks=(1, 333), track_times=False)
    rows[world.rank] = numpy.arange(999) * world.rank
    file.attrs["ranks"] = world.size
file = MPI.File.Open(world, "b.bin", MPI.MODE_CREATE | MPI.MODE_RDWR)
file.Set_view(4 * world.rank, MPI.INT, MPI.INT.Create_resized(0, 12).Commit())
numbers = numpy.arange(1000, dtype="i") + world.rank
file.Iwrite(numbers).Wait()
file.Close()
)";
  const Service service;
  const Scratch stock;
  const Scratch empty;
  const std::vector<std::string> command{"/usr/bin/python3", "-c", script};
  const Outcome expected =
      run_mpi(command, {.ranks = 3, .preload = false, .directory = stock.path()});
  ASSERT_TRUE(expected.ok()) << expected;
  const Outcome outcome = run_mpi(command, {.ranks = 3,
                                            .config_path = service.config_path(),
                                            .environment = {{"ROMIO_FSTYPE_FORCE", "clf:"}},
                                            .directory = empty.path()});
  ASSERT_TRUE(outcome.ok()) << outcome;
  EXPECT_TRUE(fs::is_empty(empty.path()));
  for (const std::string name : {"a.h5", "b.bin"})
    EXPECT_TRUE(service.clf({"cat", "clf:/" + name}).out == read_file(stock / name)) << name;
}

}  // namespace
}  // namespace clf::harness
