// Checks of hints files as people type them and their editors save them.
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

using testing::IsSupersetOf;

// Returns a name without a prefix, for the hints file to decide about.
std::string with_hints_file(const std::string& text) {
  if (rank() == 0) std::ofstream("hints", std::ios::binary) << text;
  setenv("ROMIO_HINTS", "hints", 1);
  return new_name().substr(std::string("clf:/").size());
}

std::string utf16(const std::string& ascii, bool big_endian) {
  std::string wide;
  for (const char letter : ascii) {
    wide += big_endian ? std::string{'\0', letter} : std::string{letter, '\0'};
  }
  return wide;
}

// What an open prints on rank 0. The other ranks must print nothing.
void expect_warning(const std::string& name, const std::string& line) {
  const std::string printed = printed_by([&] { EXPECT_OK(try_open(name, create)); });
  EXPECT_EQ(printed, rank() == 0 && !line.empty() ? "clf: " + line + "\n" : "");
}

TEST(TypedHints, EverySpellingAndEncodingGivesTheSameHints) {
  const std::string plain =
      "romio_filesystem_type clf\nstriping_unit 2097152\nclf_sieving disable\n";
  for (const std::string& text : std::vector<std::string>{
           plain, "\xEF\xBB\xBF" + plain, "\xFF\xFE" + utf16(plain, false),
           "\xFE\xFF" + utf16(plain, true), utf16(plain, false),
           std::string(5000, '#') + "\n" + plain, plain + "striping_unit 2M\n",
           "romio_filesystem_type clf\r\nstriping_unit 2M\r\nclf_sieving disable\r\n",
           "\tromio_filesystem_type\tclf\t\n\nstriping_unit 2MiB # big\nclf_sieving='disable'",
           "ROMIO_Filesystem_Type CLF\nStriping_Unit 2 mib\nCLF_SIEVING=Disable\n"}) {
    const std::string name = with_hints_file(text);
    expect_warning(name, "");
    EXPECT_THAT(File(name, MPI_MODE_RDONLY).hints(),
                IsSupersetOf(Hints{{"romio_filesystem_type", "clf"},
                                   {"striping_unit", "2097152"},
                                   {"clf_sieving", "disable"}}))
        << text;
  }
}

TEST(GenericHints, ABadListOfAggregatorsIsNamedWithItsFileAndLine) {
  const std::string name =
      with_hints_file("romio_filesystem_type clf\n\ncb_config_list none:1\nclf_collective romio");
  EXPECT_ERROR(try_open(name, create), MPI_ERR_INFO_VALUE, "hints:3: hint cb_config_list=none:1");
  unsetenv("ROMIO_HINTS");
}

TEST(TypedHints, ABadValueIsNamedWithItsFileAndLine) {
  for (const auto& [line, cause] :
       Hints{{"clf_transport \x1B", R"(unknown transport '\x1b')"},
             {"clf_view_io disabel", "did you mean disable?"},
             {"clf_layout (0,\x1B", "hints:3: hint clf_layout=(0,\\x1b: "}}) {
    const std::string name = with_hints_file("romio_filesystem_type clf\n\n" + line);
    EXPECT_ERROR(try_open(name, create), MPI_ERR_INFO_VALUE, cause);
  }
}

TEST(TypedHints, AFaultyAttemptToSelectClfCreatesNoLocalFile) {
  const std::string select = "romio_filesystem_type clf\n";
  for (const auto& [text, cause] :
       Hints{{"romio_filesytem_type clf", "did you mean romio_filesystem_type?"},
             {"romio_filesystem_type: clf", "hints:1"},
             {"romio_filesystem_type cfl", "did you mean clf?"},
             {"romio_filesystem_type ｃｌｆ", "did you mean clf?"},
             {"fstype clf", "did you mean romio_filesystem_type?"},
             {"romio_filesystem_type clf;", "hints:1"},
             {"romio_filesystem_type ufs\n" + select, "hints:1 sets it to ufs first"},
             {"clf_summary\n" + select, "hints:1: expected key = value"},
             {"romio_filesystem_type =", "hints:1: expected key = value"},
             {"\nromio_filesystem_type \"\"", "hints:2: expected key = value"},
             {"romio_filesystem_type", "hints:1: expected key = value"},
             {"= clf", "hints:1: expected key = value"},
             {"\xFF\xFE" + utf16(select, false) + "x", "hints:2: the file starts as UTF-16LE"},
             {"clf_layout " + std::string(2000, 'x') + "\n" + select, "MPI allows"}}) {
    const std::string name = with_hints_file(text);
    EXPECT_ERROR(try_open(name, create), MPI_ERR_INFO, cause);
    EXPECT_FALSE(std::filesystem::exists(name));
  }
}

TEST(TypedHints, AMisspeltOrRepeatedKeyIsPointedOutOnce) {
  const std::string name = "clf:" + with_hints_file(
                                        "romio_cb_pfr enable\nIBM_largeblock_io true\n"
                                        "stripping_unit 1M\n");
  expect_warning(name, "hints:3: hint stripping_unit=1M: unknown key; did you mean striping_unit?");
  expect_warning(name, "");

  const std::string other = "clf:" + with_hints_file("striping_unit 7\nstriping_unit 9\n");
  expect_warning(other,
                 "hints:2: hint striping_unit=9: hints:1 sets it to 7 first; keep one of the two");
  EXPECT_EQ(File(other).hints()["striping_unit"], "7");
}

TEST(TypedHints, WhatRomioPassesOverGetsAWarning) {
  expect_warning("clf:" + with_hints_file("\nstriping_unit\n"),
                 "hints:2: expected key = value; the line is ignored");
  expect_warning("clf:" + with_hints_file("romio_cb_write true\n"),
                 "hints:1: hint romio_cb_write=true: ignored: \"true\" is not one of automatic, "
                 "enable, disable");
  expect_warning(
      with_hints_file("romio_filesystem_type cluster\n"),
      "hint romio_filesystem_type=cluster: no such file system, so the file is not on clf");
}

TEST(TypedHints, AMissingFileIsPointedOut) {
  setenv("ROMIO_HINTS", "missing", 1);
  expect_warning(new_name(), "cannot read ROMIO_HINTS=missing: No such file or directory");
  setenv("ROMIO_HINTS", "gone", 1);
  expect_warning("local", "cannot read ROMIO_HINTS=gone: No such file or directory");
  setenv("ROMIO_HINTS", ".", 1);
  expect_warning("local", "cannot read ROMIO_HINTS=.: Is a directory");
}

TEST(TypedHints, FilesThatDoNotSelectClfHearOfNoFault) {
  for (const char* text : {"# romio_filesystem_type clf\nclf_summary\n",
                           "stripping_unit 1M\nclf_summary enable\nclf_sieving maybe\n"}) {
    const std::string name = with_hints_file(text);
    expect_warning(name, "");
    EXPECT_FALSE(File(name).is_on_clf());
  }
}

}  // namespace
}  // namespace clf::ranks
