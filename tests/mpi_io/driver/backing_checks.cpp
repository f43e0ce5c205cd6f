// Checks of how files at their own paths are selected, and of what is left to the MPI. The service
// serves the directory SITE, which is not the working directory.
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

const Hints direct{{"clf_backing", "direct"}};

std::string by_posix(const std::string& name) {
  std::ostringstream bytes;
  bytes << std::ifstream(name).rdbuf();
  return bytes.str();
}

std::string backing_of(const std::string& name, const Hints& hints) {
  return File(name, create, hints).hints()["clf_backing"];
}

TEST(Backing, TheHintPutsTheBytesAtThePath) {
  for (const char* backing : {"direct", "buffered"}) {
    const std::string name = new_name();
    {
      const File file(name, create, {{"clf_backing", backing}, {"striping_unit", "4096"}});
      EXPECT_EQ(file.hints()["clf_backing"], backing);
      file.set_view(0, cyclic(3));
      file.write(Family::collective, pattern(999'999, rank()).data(), 999'999);
    }
    EXPECT_TRUE(by_posix(name) == interleaved(3, 999'999)) << backing;
  }
}

TEST(Backing, TheHintsOfARealFileGiveAnotherRealFile) {
  Hints hints = File(new_name(), create, direct).hints();
  EXPECT_EQ(backing_of(new_name(), hints), "direct");
  hints.erase("clf_backing");
  EXPECT_NE(backing_of(new_name(), hints), "none");
}

TEST(Backing, ARealFileReportsOnlyTheStripingThatItWasGiven) {
  Hints hints =
      File(new_name(), create, {{"clf_backing", "direct"}, {"striping_factor", "64"}}).hints();
  EXPECT_EQ(hints["striping_factor"], "64");
  EXPECT_FALSE(hints.contains("striping_unit"));
  EXPECT_FALSE(hints.contains("start_iodevice"));
}

TEST(Backing, APrefixWinsOverTheHintAndTheHintOverOthers) {
  const std::string stored = new_name();
  EXPECT_EQ(backing_of("clf:stored", direct), "none");
  EXPECT_EQ(backing_of(stored, {{"clf_backing", "None"}}), "none");
  EXPECT_FALSE(fs::exists(stored));
  EXPECT_EQ(backing_of(new_name(), {{"clf_backing", "direct"}, {"romio_filesystem_type", "clf"}}),
            "direct");
}

TEST(Backing, BadAndDifferingValuesAreErrorsThatLeaveNoFile) {
  const std::string name = new_name();
  EXPECT_ERROR(try_open(name, create, {{"clf_backing", "buffer"}}), MPI_ERR_INFO_VALUE, "buffered");
  EXPECT_ERROR(try_open(name, create, {{"clf_backing", rank() == 1 ? "none" : "direct"}}),
               MPI_ERR_NOT_SAME, "clf_backing");
  for (const char* backing : {"direct", "buffered"}) {
    EXPECT_ERROR(try_open(name, create, {{"clf_backing", backing}, {"clf_sieving", "often"}}),
                 MPI_ERR_INFO_VALUE, "clf_sieving");
    if (rank() == 0) {
      EXPECT_FALSE(fs::exists(name)) << backing;
    }
  }
}

TEST(Backing, TheSummarySaysWhyAFileIsLeftToTheMpi) {
  std::optional<File> file;
  const std::string text = printed_by([&] {
    file.emplace("unserved", create | MPI_MODE_EXCL,
                 Hints{{"clf_backing", "buffered"}, {"clf_summary", "enable"}});
  });
  EXPECT_FALSE(file->is_on_clf());
  if (rank() == 0) {
    EXPECT_THAT(text, HasSubstr("left to the MPI's own I/O"));
    EXPECT_THAT(text, HasSubstr("not started to serve"));
  }
}

TEST(Backing, DeletingReachesTheRealFile) {
  const std::string name = new_name();
  EXPECT_OK(try_open(name, create | MPI_MODE_DELETE_ON_CLOSE, direct));
  EXPECT_FALSE(fs::exists(name));
  barrier();
  EXPECT_OK(try_open(name, create, {{"clf_backing", "buffered"}}));
  if (rank() == 0) {
    EXPECT_OK(MPI_File_delete(name.c_str(), Info(direct)));
  }
  barrier();
  EXPECT_ERROR(try_open(name, MPI_MODE_RDONLY, direct), MPI_ERR_NO_SUCH_FILE, "");
}

}  // namespace
}  // namespace clf::ranks
