// Checks of selection, open modes, sizes and hints.
#include <filesystem>
#include <fstream>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

using testing::Contains;
using testing::HasSubstr;
using testing::IsSupersetOf;
using testing::Key;
using testing::Not;

const Hints select_clf{{"romio_filesystem_type", "clf"}};

std::string driver_of(const std::string& name, const Hints& hints = {}) {
  return File(name, create, hints).hints()["romio_filesystem_type"];
}

bool opens_locally(const std::string& name, const Hints& hints = {}) {
  const File file(name, create, hints);
  return !file.is_on_clf() && std::filesystem::exists(name.substr(name.find(':') + 1));
}

bool exists(const std::string& name) {
  return try_open(name, MPI_MODE_RDONLY) == MPI_SUCCESS;
}

void delete_on_root(const std::string& name, const Hints& hints = {}) {
  if (rank() == 0) {
    EXPECT_OK(MPI_File_delete(name.c_str(), Info(hints)));
  }
  barrier();
}

TEST(Selection, ThePrefixSelectsClfAndNamesMayHoldColons) {
  EXPECT_EQ(driver_of("clf:/at 12:30:00"), "clf");
  EXPECT_TRUE(exists("CLF:at 12:30:00"));
  delete_on_root("clf:/at 12:30:00");
  EXPECT_FALSE(exists("clf:/at 12:30:00"));
  EXPECT_ERROR(try_open("clf:/no/parent", create), MPI_ERR_NO_SUCH_FILE, "/no");
}

TEST(Selection, TheHintSelectsClfAndMakesParents) {
  EXPECT_EQ(driver_of("run:1/out/a", select_clf), "clf");
  EXPECT_TRUE(exists("clf:/run:1/out/a"));
  EXPECT_FALSE(std::filesystem::exists("run:1"));
  delete_on_root("run:1/out/a", select_clf);
  EXPECT_FALSE(exists("clf:/run:1/out/a"));
}

TEST(Selection, OtherFilesStayLocalInTheSameProgram) {
  const File on_clf("clf:both");
  const File local("both");
  on_clf.fill("on clf");
  local.fill("on the local disk");
  EXPECT_EQ(on_clf.contents(), "on clf");
  EXPECT_EQ(std::filesystem::file_size("both"), 17);
  EXPECT_TRUE(opens_locally("ufs:third", select_clf));
}

TEST(Selection, RanksThatDisagreeGetAnError) {
  EXPECT_ERROR(try_open(rank() == 1 ? "ufs:mixed" : "clf:mixed", create), MPI_ERR_NOT_SAME, "clf");
  EXPECT_ERROR(try_open("clf:rank" + std::to_string(rank()), create), MPI_ERR_NOT_SAME, "name");
  EXPECT_FALSE(exists("clf:rank0"));
}

TEST(SelectedFromOutside, APlainNameGoesToClfWithItsParents) {
  EXPECT_EQ(driver_of("/not/here/at 12:30"), "clf");
  EXPECT_TRUE(exists("clf:/not/here/at 12:30"));
  delete_on_root("/not/here/at 12:30");
  EXPECT_FALSE(exists("clf:/not/here/at 12:30"));
}

TEST(SelectedFromOutside, ThePrefixUfsKeepsAFileLocal) {
  File("ufs:kept").fill("local");
  EXPECT_TRUE(std::filesystem::exists("kept"));
  EXPECT_FALSE(exists("clf:/kept"));
  delete_on_root("ufs:kept");
  EXPECT_FALSE(std::filesystem::exists("kept"));
}

TEST(SelectedFromOutside, DarshansLogStaysLocal) {
  EXPECT_TRUE(opens_locally("job.darshan_partial"));
}

TEST(Selection, AGarbledHintIsPointedOut) {
  for (const Hints& hints :
       {Hints{{"romio_filesystem_type", "cfl"}}, Hints{{"ROMIO_FILESYSTEM_TYPE", "clf"}}}) {
    const std::string printed = printed_by([&] { EXPECT_OK(try_open("garbled", create, hints)); });
    EXPECT_EQ(printed.find(hints.begin()->first) != std::string::npos, rank() == 0) << printed;
  }
  EXPECT_EQ(printed_by([] { EXPECT_OK(try_open("garbled", create, File("garbled").hints())); }),
            "");
}

TEST(LocalNamesake, IsNamedWhenTheFileIsMissingOrNewInClf) {
  if (rank() == 0) std::ofstream("input") << "data";
  const std::string printed = printed_by([] {
    EXPECT_ERROR(try_open("input", MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "exists locally");
    EXPECT_ERROR(try_open("input", MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "--stage-in");
    EXPECT_OK(try_open("input", create));
  });
  if (rank() == 0) {
    EXPECT_THAT(printed, HasSubstr("input is not in clf"));
    EXPECT_THAT(printed, HasSubstr("input starts empty in clf"));
  }
  EXPECT_EQ(printed_by([] { EXPECT_OK(try_open("output", create)); }), "");
}

TEST(HintsFile, GivesDefaultsThatTheProgramOverrides) {
  EXPECT_EQ(File("default").hints()["striping_unit"], "3072");
  EXPECT_EQ(File("own", create, {{"striping_unit", "5"}}).hints()["striping_unit"], "5");
  EXPECT_TRUE(opens_locally("local", {{"romio_filesystem_type", "ufs"}}));
}

TEST(FaultyHintsFile, FailsClfButNotROMIO) {
  EXPECT_ERROR(try_open(new_name(), create), MPI_ERR_INFO, "hints:2");
  EXPECT_TRUE(opens_locally("local"));
}

TEST(Modes, CreateKeepsAndExclusiveRefusesAFileThatExists) {
  const std::string name = new_name();
  EXPECT_ERROR(try_open(name, MPI_MODE_RDWR), MPI_ERR_NO_SUCH_FILE, name.substr(4));
  File(name, create | MPI_MODE_EXCL | MPI_MODE_UNIQUE_OPEN).fill("kept");
  EXPECT_ERROR(try_open(name, create | MPI_MODE_EXCL), MPI_ERR_FILE_EXISTS, name.substr(4));
  EXPECT_EQ(File(name, create).contents(), "kept");
  EXPECT_ERROR(try_open("clf:/", MPI_MODE_RDONLY), MPI_ERR_BAD_FILE, "directory");
}

TEST(Modes, ReadOnlyAndWriteOnlyAreEnforced) {
  const std::string name = new_name();
  char byte = 'x';
  {
    const File file(name, MPI_MODE_CREATE | MPI_MODE_WRONLY);
    file.fill("data");
    EXPECT_ERROR(MPI_File_read(file, &byte, 1, MPI_BYTE, MPI_STATUS_IGNORE), MPI_ERR_ACCESS, "");
  }
  const File file(name, MPI_MODE_RDONLY);
  EXPECT_ERROR(MPI_File_write(file, &byte, 1, MPI_BYTE, MPI_STATUS_IGNORE), MPI_ERR_READ_ONLY, "");
  EXPECT_ERROR(MPI_File_write_all_begin(file, &byte, 1, MPI_BYTE), MPI_ERR_READ_ONLY, "");
  EXPECT_ERROR(MPI_File_set_size(file, 0), MPI_ERR_READ_ONLY, "");
  EXPECT_ERROR(MPI_File_preallocate(file, 9), MPI_ERR_READ_ONLY, "");
  EXPECT_OK(MPI_File_sync(file));
  EXPECT_EQ(file.contents(), "data");
}

TEST(Modes, AppendStartsAtTheEnd) {
  const std::string name = new_name();
  File(name).fill("12345");
  const File file(name, MPI_MODE_RDWR | MPI_MODE_APPEND);
  EXPECT_EQ(file.position(), 5);
  EXPECT_OK(MPI_File_write(file, "67", rank() == 1 ? 2 : 0, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_EQ(file.contents(), "1234567");
}

TEST(Modes, DeleteOnCloseDeletesAtCloseOnly) {
  const std::string name = new_name();
  {
    const File file(name, create | MPI_MODE_DELETE_ON_CLOSE);
    int mode = 0;
    MPI_File_get_amode(file, &mode);
    EXPECT_EQ(mode, create | MPI_MODE_DELETE_ON_CLOSE);
    EXPECT_TRUE(exists(name));
  }
  EXPECT_FALSE(exists(name));
  EXPECT_ERROR(MPI_File_delete(name.c_str(), MPI_INFO_NULL), MPI_ERR_NO_SUCH_FILE, name.substr(4));
}

TEST(Modes, ABadModeOnAnyRankCreatesNothing) {
  const std::string name = new_name();
  for (const int mode : {int{MPI_MODE_CREATE}, create | MPI_MODE_WRONLY,
                         create | MPI_MODE_SEQUENTIAL, MPI_MODE_CREATE | MPI_MODE_RDONLY}) {
    EXPECT_ERROR(try_open(name, rank() == 2 ? mode : create), MPI_ERR_AMODE, "rank 2: ");
  }
  EXPECT_ERROR(try_open(name, rank() == 0 ? create : MPI_MODE_RDWR), MPI_ERR_NOT_SAME, "mode");
  EXPECT_FALSE(exists(name));
}

TEST(Sizes, ResizeCutsAndGrowsWhilePreallocateOnlyGrows) {
  const File file(new_name(), create, {{"striping_unit", "3"}});
  file.fill("abcdefghij");
  EXPECT_OK(MPI_File_set_size(file, 4));
  EXPECT_OK(MPI_File_set_size(file, 6));
  EXPECT_OK(MPI_File_preallocate(file, 2));
  EXPECT_EQ(file.size(), 6);
  EXPECT_OK(MPI_File_preallocate(file, 11));
  EXPECT_OK(MPI_File_sync(file));
  EXPECT_EQ(file.contents(), "abcd" + std::string(7, '\0'));
  EXPECT_ERROR(MPI_File_set_size(file, rank() == 1 ? -1 : 0), MPI_ERR_ARG, "negative");
  EXPECT_ERROR(MPI_File_preallocate(file, rank()), MPI_ERR_NOT_SAME, "size");
  EXPECT_EQ(file.size(), 11);
}

TEST(Hints, DefaultsAreReported) {
  EXPECT_THAT(File().hints(), IsSupersetOf(Hints{{"striping_unit", "1048576"},
                                                 {"striping_factor", "2"},
                                                 {"romio_cb_read", "automatic"},
                                                 {"romio_cb_write", "automatic"},
                                                 {"clf_collective", "disk_directed"},
                                                 {"clf_view_io", "enable"}}));
}

TEST(Hints, ReportedValuesAreThoseInEffect) {
  const std::string name = new_name();
  const File file(name, create,
                  {{"striping_unit", "64K"},
                   {"striping_factor", "99"},
                   {"start_iodevice", "1"},
                   {"cb_buffer_size", "1G"},
                   {"clf_transport", "TCP"},
                   {"clf_sieving", "Disable"},
                   {"of_another_library", "x"}});
  const Hints hints = file.hints();
  EXPECT_THAT(hints, IsSupersetOf(Hints{{"striping_unit", "65536"},
                                        {"striping_factor", "2"},
                                        {"start_iodevice", "1"},
                                        {"cb_buffer_size", "16777216"},
                                        {"clf_transport", "tcp"},
                                        {"clf_sieving", "disable"}}));

  EXPECT_THAT(hints, Not(Contains(Key("of_another_library"))));
  EXPECT_EQ(File(name, create, {{"striping_unit", "7"}}).hints()["striping_unit"], "65536");
  // What is reported can be given again.
  EXPECT_EQ(File(new_name().substr(4), create, hints).hints(), hints);
}

TEST(Hints, SetInfoAndSetViewChangeWhatCanChange) {
  const File file;
  EXPECT_OK(MPI_File_set_info(file, Info({{"cb_buffer_size", "1"}, {"striping_unit", "7"}})));
  EXPECT_OK(MPI_File_set_view(file, 0, MPI_BYTE, MPI_BYTE, "native",
                              Info(Hints{{"romio_cb_read", "disable"}})));
  EXPECT_THAT(file.hints(), IsSupersetOf(Hints{{"cb_buffer_size", "4096"},
                                               {"striping_unit", "1048576"},
                                               {"romio_cb_read", "disable"}}));
}

TEST(GenericHints, SetViewAndSetInfoChangeTheMethod) {
  const File file;
  EXPECT_OK(MPI_File_set_info(file, Info({{"cb_buffer_size", "1"}, {"striping_unit", "7"}})));
  EXPECT_OK(MPI_File_set_view(file, 0, MPI_BYTE, MPI_BYTE, "native",
                              Info({{"clf_view_io", "disable"}, {"romio_cb_read", "disable"}})));
  EXPECT_THAT(file.hints(), IsSupersetOf(Hints{{"cb_buffer_size", "4096"},
                                               {"striping_unit", "1048576"},
                                               {"romio_cb_read", "disable"},
                                               {"clf_collective", "romio"},
                                               {"cb_nodes", "1"}}));
  EXPECT_OK(MPI_File_set_info(file, Info(Hints{{"clf_view_io", "enable"}})));
  EXPECT_EQ(file.hints()["clf_collective"], "disk_directed");
}

// The value is given on the last rank only.
void expect_refused(const File& file, const Hints& hints, int error_class) {
  const Hints before = file.hints();
  for (const auto& [key, value] : hints) {
    const Hints given = rank() == size() - 1 ? Hints{{key, value}} : Hints{};
    const std::string text = std::string(key).append("=").append(value);
    const std::string name = new_name();
    EXPECT_ERROR(try_open(name, create, given), error_class, text);
    EXPECT_FALSE(exists(name));
    EXPECT_ERROR(MPI_File_set_info(file, Info(given)), error_class, text);
    EXPECT_ERROR(MPI_File_set_view(file, 0, MPI_INT, MPI_INT, "native", Info(given)), error_class,
                 text);
  }
  EXPECT_EQ(file.hints(), before);
}

TEST(Hints, ABadValueOnOneRankIsNamedOnEveryRank) {
  expect_refused(File(),
                 {{"clf_collective", "fast"},
                  {"clf_view_io", "off"},
                  {"clf_sieving", "7"},
                  {"clf_write_behind", "later"},
                  {"clf_transport", "pigeon"}},
                 MPI_ERR_INFO_VALUE);
}

TEST(Hints, ABadValueThatRomioPassesOverGetsOneWarning) {
  const Hints defaults = File(new_name(), create, {{"start_iodevice", "0"}}).hints();
  int first = 0;  // The lowest rank that gives the hint.
  for (const auto& [key, value] : Hints{{"striping_unit", "-1"},
                                        {"striping_factor", "many"},
                                        {"cb_buffer_size", "-4"},
                                        {"cb_nodes", "all"},
                                        {"romio_cb_write", "true"},
                                        {"romio_ds_read", "no"},
                                        {"ind_wr_buffer_size", "0"}}) {
    Hints given{{"start_iodevice", "0"}};
    if (rank() >= first) given[key] = value;
    const std::string printed = printed_by([&] {
      const File file(new_name(), create, given);
      EXPECT_OK(MPI_File_set_info(file, Info(given)));
      EXPECT_OK(MPI_File_set_view(file, 0, MPI_INT, MPI_INT, "native", Info(given)));
      EXPECT_EQ(file.hints(), defaults);
    });
    EXPECT_EQ(std::ranges::count(printed, '\n'), rank() == first ? 1 : 0) << printed;
    EXPECT_EQ(printed.starts_with("clf: hint " + key), rank() == first) << printed;
    first = (first + 1) % size();
  }
}

TEST(Hints, WhatCannotBeHonouredIsRefused) {
  expect_refused(File(), {{"clf_collective", "two_phase"}}, MPI_ERR_UNSUPPORTED_OPERATION);
}

TEST(GenericHints, AnOpenThatFailsLateRemovesItsFile) {
  const std::string name = new_name();
  EXPECT_ERROR(try_open(name, create, {{"clf_collective", "romio"}, {"cb_config_list", "none:1"}}),
               MPI_ERR_INFO_VALUE, "cb_config_list=none:1");
  EXPECT_FALSE(exists(name));
}

TEST(GenericHints, MethodsMustBeTheSameOnAllRanks) {
  EXPECT_ERROR(try_open(new_name(), create, {{"clf_collective", rank() == 1 ? "romio" : "auto"}}),
               MPI_ERR_NOT_SAME, "clf_collective");
}

TEST(Hints, ThoseThatChooseAMethodMustBeTheSameOnAllRanks) {
  EXPECT_ERROR(
      try_open(new_name(), create, {{"romio_cb_read", rank() == 1 ? "disable" : "enable"}}),
      MPI_ERR_NOT_SAME, "romio_cb_read");
}

TEST(WithoutGenericMethods, AHintThatAsksForThemGetsOneWarningAndChangesNothing) {
  const Hints defaults = File(new_name(), create, {{"start_iodevice", "0"}}).hints();
  for (const auto& [key, value] : Hints{{"clf_collective", "romio"}, {"clf_view_io", "disable"}}) {
    const Hints given{{"start_iodevice", "0"}, {key, value}};
    const std::string printed =
        printed_by([&] { EXPECT_EQ(File(new_name(), create, given).hints(), defaults); });
    const std::string warning =
        std::string("clf: hint ").append(key).append("=").append(value) +
        ": ignored: it needs ROMIO's generic methods, which only libclf_romio.so has\n";
    EXPECT_EQ(printed, rank() == 0 ? warning : "");
  }
}

}  // namespace
}  // namespace clf::ranks
