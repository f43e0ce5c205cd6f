// The ways in which a program reaches the library: from Fortran, through a profiler, by linking,
// and with local files open beside clf's. The bytes are judged from outside MPI.
#include <gmock/gmock.h>

#include <cstring>
#include <filesystem>
#include <numeric>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::harness {
namespace {

using Ints = std::vector<int>;
using Words = std::vector<std::string>;

constexpr int ranks = 3;
constexpr int share = 100;
constexpr int section = ranks * share;

const std::string profiler = mpi_program("libprofiler.so");

Ints counting(int first, int count) {
  Ints numbers(count);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

class Bindings : public testing::Test {
 protected:
  // Returns what the program printed.
  std::string launch(const Words& preloads, const std::string& program, const Words& names) const {
    std::string preload = "LD_PRELOAD=" + built("lib/libclf_yield.so");
    for (const std::string& each : preloads) preload += ":" + each;
    Words command{"env", preload, program};
    command.insert(command.end(), names.begin(), names.end());
    const Outcome outcome = run_mpi(command, {.ranks = ranks,
                                              .preload = false,
                                              .config_path = service.config_path(),
                                              .directory = directory.path()});
    EXPECT_TRUE(outcome.ok()) << outcome;
    return outcome.out;
  }

  Ints contents(const std::string& name) const {
    std::string path = directory / name;
    if (name.starts_with("clf:")) {
      path = service.scratch() / "copy";
      const Outcome copy = service.clf({"cp", name, path});
      EXPECT_TRUE(copy.ok()) << copy;
    }
    const std::string bytes = read_file(path);
    Ints numbers(bytes.size() / sizeof(int));
    EXPECT_EQ(bytes.size() % sizeof(int), 0);
    std::memcpy(numbers.data(), bytes.data(), numbers.size() * sizeof(int));
    return numbers;
  }

  Service service;
  Scratch directory;
};

class MixedFiles : public Bindings {
 protected:
  // The head of mixed_io.c states the contents. The last two of `names` are the files.
  std::string expect_written(const Words& preloads, const std::string& program, Words names) const {
    std::string printed = launch(preloads, program, names);
    names.erase(names.begin(), names.end() - 2);
    for (const int f : {0, 1}) {
      Ints found = contents(names[f]);
      EXPECT_EQ(found.size(), 5 * section - 1) << names[f];
      found.resize(5 * section - 1);

      Ints expected = counting(f, 3 * section), writers;
      for (int turn = 0; turn < ranks; ++turn) {
        writers.push_back(found[expected.size()]);
        expected.insert(expected.end(), share, writers.back());
      }
      EXPECT_THAT(writers, testing::UnorderedElementsAreArray(counting(0, ranks)));
      const int last_writer = found[expected.size()];
      // In OMPIO's atomic mode, each piece of a strided write may have another last writer.
      const bool atomic = names[f].starts_with("clf:") || !on_open_mpi();
      // MPI leaves the gaps undefined, and ROMIO's data sieving puts stray memory there.
      while (expected.size() < found.size()) {
        const int number = found[expected.size()];
        const bool gap = expected.size() % 2 != 0;
        EXPECT_TRUE(gap || (number >= 1 && number <= ranks)) << names[f] << " has " << number;
        expected.push_back(gap || !atomic ? number : last_writer);
      }
      EXPECT_EQ(found, expected) << names[f];
    }
    return printed;
  }
};

TEST_F(MixedFiles, ALocalFileBesideOneOnClfEndsAsUnderTheStockMpi) {
  expect_written({}, mpi_program("mixed_io"), {"stock0", "stock1"});
  expect_written({clf_library()}, mpi_program("mixed_io"), {"clf:/0", "local1"});
  expect_written({clf_library()}, mpi_program("mixed_io"), {"local0", "clf:/1"});
  // Neither kind of file is made on the other side, and no hidden file remains.
  EXPECT_EQ(service.clf({"ls", "clf:/"}).out, "0\n1\n");
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(directory.path()), {}), 4);
}

// What a profiler prints of mixed_io.
std::string calls_of_mixed_io() {
  const auto twice = [](const std::string& calls) { return calls + calls; };
  return twice("open ") + twice("set_view iwrite_at iwrite_at_all ") +
         twice("set_view write_ordered ") + "Barrier " + twice("write_shared ") +
         twice("set_view set_atomicity write_at ") + twice("close ");
}

TEST_F(MixedFiles, AProfilerSeesEachOfTheProgramsCallsOnceAndNoOther) {
  EXPECT_EQ(expect_written({profiler, clf_library()}, mpi_program("mixed_io"), {"clf:/a", "local"}),
            calls_of_mixed_io());
}

// CMakeLists.txt runs the tests of each of these through one of the two libraries alone.
using Adio = MixedFiles;
using Front = MixedFiles;

TEST_F(Adio, LinkingEitherLibraryBeforeMpiNeedsNoPreload) {
  expect_written({}, mpi_program("mixed_io_linked"), {"clf:/0", "local1"});
  expect_written({}, mpi_program("mixed_io_with_clf_mpi"), {"clf:/2", "local3"});
  EXPECT_EQ(expect_written({profiler}, mpi_program("mixed_io_linked"), {"b", "clf:/b"}),
            calls_of_mixed_io());
}

TEST_F(Front, AProfilerBehindItSeesTheSameCalls) {
  EXPECT_EQ(expect_written({clf_library(), profiler}, mpi_program("mixed_io"), {"clf:/a", "local"}),
            calls_of_mixed_io());
}

TEST_F(Front, AProfilerThatWorksLikeDarshanSeesThemInEitherOrder) {
  const std::string darshan = mpi_program("libdarshan_like.so");
  EXPECT_EQ(expect_written({darshan, clf_library()}, mpi_program("mixed_io"), {"clf:/a", "clf:/b"}),
            calls_of_mixed_io());
  EXPECT_EQ(expect_written({clf_library(), darshan}, mpi_program("mixed_io"), {"clf:/c", "clf:/d"}),
            calls_of_mixed_io());
  expect_written({clf_library(), darshan}, mpi_program("mixed_io"), {"clf:/e", "local"});
}

TEST_F(Front, AProfilerBehindItThatDoesNotCallBackLosesNoCall) {
  expect_written({clf_library(), mpi_program("libbypassing.so")}, mpi_program("mixed_io"),
                 {"clf:/0", "local1"});
}

TEST_F(Front, AModuleWithAStubForMpiAndOneWithTheRealMpiEachKeepTheirOwn) {
  const std::string serial = built("tests/lib/libserial_module.so");
  expect_written({clf_library()}, built("tests/bin/load_and_run"),
                 {serial, mpi_program("libmixed_io.so"), serial, "clf:/0", "local1"});
}

TEST_F(Front, FindsAnMpiThatIsLoadedLateAndPrivately) {
  expect_written({clf_library()}, built("tests/bin/load_and_run"),
                 {mpi_program("libmixed_io.so"), "clf:/0", "local1"});
}

// This covers the calls that the profiler above does not wrap.
TEST(AdioProfiling, TheLibraryCallsMpiOnlyByItsPmpiNames) {
  const Outcome relocations = run({"readelf", "--relocs", "--wide", clf_library()});
  EXPECT_THAT(relocations.out, testing::HasSubstr(" PMPI_Comm_rank"));
  EXPECT_THAT(relocations.out, testing::Not(testing::ContainsRegex(" MPI_[A-Z][a-z]")));
}

class Fortran : public Bindings, public testing::WithParamInterface<std::string> {
 protected:
  std::string expect_written(const Words& preloads, const std::string& name,
                             const std::string& variant = "") const {
    std::string printed = launch(preloads, mpi_program("fortran_" + GetParam() + variant), {name});
    Ints expected = counting(1, 6 * section);
    expected.insert(expected.end(), {-1, -2});
    EXPECT_EQ(contents(name), expected) << name;
    return printed;
  }
};

TEST_P(Fortran, MovesDataCallsHandlersAndSharesHandlesWithC) {
  expect_written({clf_library()}, "clf:/preloaded");
  if (through_adio_driver()) expect_written({}, "clf:/linked", "_linked");
  expect_written({clf_library()}, "local");
}

TEST_P(Fortran, AProfilerSeesWhatItSeesUnderTheStockMpi) {
  const std::string calls = expect_written({profiler, clf_library()}, "clf:/file");
  EXPECT_EQ(calls, expect_written({profiler}, "stock"));
  // Open MPI's bindings call only the PMPI_ names.
  if (on_open_mpi()) return;
  // For the calls without a buffer, MPICH's mpi_f08 goes straight to the PMPI_ names.
  EXPECT_THAT(calls, testing::HasSubstr("write_all iwrite_at iwrite_at_all write_at "));
  if (GetParam() != "mpi_f08") {
    EXPECT_THAT(calls, testing::StartsWith("open set_view write_all "));
  }
}

INSTANTIATE_TEST_SUITE_P(, Fortran, testing::Values("mpif_h", "mpi", "mpi_f08"),
                         [](const auto& binding) { return binding.param; });

}  // namespace
}  // namespace clf::harness
