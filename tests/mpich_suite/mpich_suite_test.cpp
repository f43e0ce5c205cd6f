// Runs each of MPICH's I/O tests on clf and on a local file, and judges it by what it prints.
#include <gmock/gmock.h>

#include <algorithm>
#include <filesystem>
#include <iterator>
#include <set>
#include <sstream>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

struct Case {
  std::string suite;
  std::string name;
  int ranks = 0;
  std::string arguments;
};

void PrintTo(const Case& test, std::ostream* stream) {
  *stream << test.name << " " << test.arguments << " on " << test.ranks << " ranks";
}

const std::vector<Case> cases = {
#include "mpich_cases.inc"
};

// The programs that do not speak as MPICH's suite does, and how each says that it passed.
const std::map<std::string, std::string> own_verdicts = {
    {"big_extents", "No Errors"},
    {"external32", "external32 datarep is BIG ENDIAN"},
    {"large_array", "file deleted"},
    {"large_file", "Data read back is correct"},
};

const std::set<std::string> moving_no_data = {"creat_excl",   "error",     "excl",
                                              "file_info",    "getextent", "userioerr",
                                              "tst_fileview", "syshints",  "striped_hints"};

// These use only files that exist or that are deleted on close, which are never buffered.
const std::set<std::string> never_draining = {"hindexed_io", "i_hindexed_io", "i_rdwrord",
                                              "rdwrord",     "rdwrzero",      "zero_count"};

void expect_pass(const Case& test, const Outcome& outcome) {
  EXPECT_TRUE(outcome.ok()) << outcome;
  // Many of them exit with 0 whatever happened, and print "No Errors" for rank 0 alone.
  std::string said = outcome.out + outcome.err;
  // The hints file of syshints repeats a key on purpose, which clf points out.
  if (const size_t warning = said.find("clf: test_hintfile:5: "); warning != std::string::npos) {
    said.erase(warning, said.find('\n', warning) - warning);
  }
  if (own_verdicts.contains(test.name)) {
    EXPECT_THAT(said, HasSubstr(own_verdicts.at(test.name)));
    EXPECT_THAT(said, testing::Not(testing::ContainsRegex("error|readbuf=")));
  } else {
    EXPECT_THAT(said, testing::MatchesRegex("\\s*No Errors\\s*"));
  }
}

// A directory to run in, with the files that the program expects to find.
class Stage {
 public:
  explicit Stage(Case test) : test_(std::move(test)) {
    // zero_count reads its own binary, and syshints opens its file of hints.
    if (test_.name == "zero_count") inputs_.push_back(program());
    if (test_.name == "syshints") {
      fs::copy_file(CLF_ROMIO_TESTS "/test_hintfile", directory_ / "test_hintfile");
      inputs_.emplace_back("test_hintfile");
    }
  }

  Outcome run(MpiOptions options) const {
    std::istringstream arguments(test_.arguments);
    std::vector<std::string> command{std::istream_iterator<std::string>(arguments), {}};
    command.insert(command.begin(), program());
    options.ranks = test_.ranks;
    options.directory = directory_.path();
    options.timeout = std::chrono::seconds(280);
    return run_mpi(command, options);
  }

  // Most of the programs name their own files, so the environment selects clf. The counters show
  // that it did.
  Outcome run_on(const Service& service, Environment environment = {}) const {
    for (const fs::path input : inputs_) {
      EXPECT_TRUE(service.clf({"mkdir", "-p", "clf:/" + input.parent_path().string()}).ok());
      const Outcome copy =
          service.clf({"cp", input, "clf:" + input.string()}, {.directory = directory_.path()});
      EXPECT_TRUE(copy.ok()) << copy;
    }
    const auto [lookups_before, bytes_before] = activity(service);
    const auto files_before = local_files();
    environment["ROMIO_FSTYPE_FORCE"] = "clf:";
    Outcome outcome = run({.config_path = service.config_path(), .environment = environment});
    const auto [lookups, bytes] = activity(service);
    if (outcome.ok()) {
      EXPECT_GT(lookups, lookups_before);
      EXPECT_EQ(bytes > bytes_before, !moving_no_data.contains(test_.name));
    }
    EXPECT_EQ(local_files(), files_before);
    return outcome;
  }

  // With every file at its own path. `backing` is direct or buffered.
  Outcome run_in_place(const std::string& backing) const {
    const Service service({.settings = "serve = " + directory_.path() + ":" + built("tests/bin")});
    Outcome outcome =
        run({.config_path = service.config_path(), .environment = {{"CLF_BACKING", backing}}});
    const Outcome drain = service.clf({"drain"});
    EXPECT_TRUE(drain.ok()) << drain;
    const bool moves = !moving_no_data.contains(test_.name);
    EXPECT_EQ(activity(service).second > 0, moves);
    EXPECT_EQ(service.counter("drained_bytes") > 0,
              moves && backing == "buffered" && !never_draining.contains(test_.name));
    for (const fs::path& file : local_files())
      EXPECT_THAT(file.filename().string(), testing::Not(testing::StartsWith(".clf-")));
    return outcome;
  }

 private:
  static std::pair<int64_t, int64_t> activity(const Service& service) {
    std::map<std::string, int64_t> sums;
    for (const Daemon& daemon : service.daemons()) {
      for (const auto& [name, value] : daemon.counters) sums[name] += value;
    }
    return {sums.at("lookups"), sums.at("bytes_written") + sums.at("bytes_read")};
  }

  std::string program() const { return built("tests/bin/" + test_.suite + "/" + test_.name); }
  std::set<fs::path> local_files() const { return {fs::directory_iterator(directory_.path()), {}}; }

  Case test_;
  Scratch directory_;
  std::vector<std::string> inputs_;
};

class Mpich : public testing::TestWithParam<Case> {};
class MpichOnClf : public Mpich {};
class MpichInPlace : public Mpich {};

#ifdef CLF_STOCK_TESTS
TEST_P(Mpich, PassesOnStock) {
  expect_pass(GetParam(), Stage(GetParam()).run({.preload = false}));
}
#endif

TEST_P(Mpich, PassesOnALocalFile) {
  expect_pass(GetParam(), Stage(GetParam()).run({}));
}

TEST_P(MpichOnClf, Passes) {
  const Outcome outcome = Stage(GetParam()).run_on(Service());
  // It reads its file with fopen, which cannot reach one in the catalog.
  if (GetParam().name == "external32") {
    EXPECT_THAT(outcome.err,
                HasSubstr("without MPI-IO, and so misses the file in clf; `clf exec`"));
  } else {
    expect_pass(GetParam(), outcome);
  }
}

TEST_P(MpichInPlace, PassesDirect) {
  expect_pass(GetParam(), Stage(GetParam()).run_in_place("direct"));
}

TEST_P(MpichInPlace, PassesBuffered) {
  expect_pass(GetParam(), Stage(GetParam()).run_in_place("buffered"));
}

// The one exception. As runtests runs it, file_info takes the default striping_factor to be 0, as
// it is where a driver has none. It asks for that many servers and expects to be told 0. With -u it
// reads the default, but expects the local driver's cb_buffer_size, and its own check of the
// striping factor holds for one server alone.
TEST(MpichFileInfo, PassesOnClfWhenGivenTheDefaultsThatItAsserts) {
  const Case test{"romio", "file_info", 4, "-v -u -fname test"};
  const Service service({.servers = 1});
  const std::string hints = service.scratch() / "hints";
  write_file(hints, "cb_buffer_size 16M\n");
  const Outcome outcome = Stage(test).run_on(service, {{"ROMIO_HINTS", hints}});
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_EQ(outcome.out, " No Errors\n") << outcome;
  EXPECT_THAT(outcome.err, testing::Not(HasSubstr("should be")));
}

std::vector<Case> cases_without(const std::set<std::string>& names) {
  std::vector<Case> rest = cases;
  std::erase_if(rest, [&](const Case& test) { return names.contains(test.name); });
  return rest;
}

std::string title(const testing::TestParamInfo<Case>& info) {
  std::string text = info.param.suite + "_" + info.param.name;
  // A program may be listed once more, with an option.
  if (std::ranges::find(cases, info.param.name, &Case::name)->arguments != info.param.arguments &&
      info.param.suite == "io") {
    text += info.param.arguments;
  }
  std::ranges::replace(text, '-', '_');
  return text;
}

INSTANTIATE_TEST_SUITE_P(, Mpich, testing::ValuesIn(cases), title);
// fstype_prefix, which MPICH 4.0.2 lacks, is about selecting the local drivers.
INSTANTIATE_TEST_SUITE_P(, MpichOnClf,
                         testing::ValuesIn(cases_without({"file_info", "fstype_prefix"})), title);
INSTANTIATE_TEST_SUITE_P(, MpichInPlace, testing::ValuesIn(cases_without({"fstype_prefix"})),
                         title);

}  // namespace
}  // namespace clf::harness
