// Layouts, write-behind and the global cache, as a program sees them.
#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

constexpr int piece = 8;

// The launcher reads the counters.
TEST(Matched, ViewsAndLayoutAgree) {
  const File file(new_name(), create, {{"clf_layout", argument("LAYOUT")}});
  file.set_view(0, cyclic(piece));
  const std::string own = pattern(1 << 20, rank());
  file.write(Family::collective, own.data(), 1 << 19);
  file.write(Family::split, own.data() + (1 << 19), 1 << 18);
  file.write(Family::independent, own.data() + (3 << 18), 1 << 18);
  file.set_view(0, cyclic(piece));
  std::string back(own.size(), '\0');
  EXPECT_EQ(file.read(Family::collective, back.data(), 1 << 20), 1 << 20);
  EXPECT_TRUE(back == own);
  EXPECT_EQ(file.hints()["clf_layout"], argument("LAYOUT"));
}

// Two programs, the second with another number of ranks.
TEST(Cached, Writer) {
  EXPECT_EQ(File().hints()["clf_collective"], "disk_directed") << "all daemons share one host";
  const File file("clf:/hot", create, {{"clf_collective", "two_phase"}});
  EXPECT_EQ(file.hints()["clf_collective"], "two_phase");
  file.set_view(0, blocks({{rank() << 19, 1 << 19}}, 1 << 20));
  file.write(Family::collective, pattern(1 << 20, 0).data() + (rank() << 19), 1 << 19);
}

TEST(Cached, Reader) {
  const File file("clf:/hot", MPI_MODE_RDONLY, {{"clf_collective", "two_phase"}});
  file.set_view(0, cyclic(1));
  const std::string all = pattern(1 << 20, 0);
  std::string expected;
  for (size_t at = rank(); at < all.size(); at += size()) expected += all[at];
  std::string found(all.size(), '\0');
  found.resize(file.read(Family::collective, found.data(), 1 << 20));
  EXPECT_TRUE(found == expected);
}

TEST(Layout, FollowsTheViewsUntilTheFirstWriteAndStaysAnOrdinaryFile) {
  const std::string name = new_name();
  {
    const File file(name, create, {{"clf_layout", "view"}});
    EXPECT_EQ(file.hints()["clf_layout"], "striped");
    EXPECT_OK(MPI_File_set_size(file, 5));
    file.set_view(100, cyclic(3, 1));
    EXPECT_EQ(file.hints()["clf_layout"], "view");
    file.set_view(0, MPI_BYTE);
    EXPECT_EQ(file.hints()["clf_layout"], "striped");
    file.set_view(0, cyclic(piece));
    EXPECT_EQ(file.size(), 5);
    barrier();
    file.write(Family::independent, pattern(800, rank()).data(), 800);
    EXPECT_EQ(file.contents(), interleaved(piece, 800));
    EXPECT_EQ(file.hints()["clf_layout"], "view");
  }
  const File alone(name, MPI_MODE_RDONLY, {}, MPI_COMM_SELF);
  EXPECT_EQ(alone.contents(), interleaved(piece, 800));
}

TEST(Layout, StaysStripedForAFileThatOthersHaveOpen) {
  const std::string name = new_name();
  const File file(name, create, {{"clf_layout", "view"}});
  const File reader(name, MPI_MODE_RDONLY);
  file.set_view(0, cyclic(piece));
  EXPECT_EQ(file.hints()["clf_layout"], "striped");
  file.write(Family::collective, pattern(80, rank()).data(), 80);
  EXPECT_EQ(reader.contents(), interleaved(piece, 80));
}

TEST(Layout, AFaultyOneIsRefusedOnEveryRankAndCreatesNothing) {
  const std::string name = new_name();
  EXPECT_ERROR(try_open(name, create, {{"clf_layout", "(0,1,-,1,3,2)"}}), MPI_ERR_INFO_VALUE,
               "no subfile has offset 2");
  EXPECT_ERROR(try_open(name, MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "");
}

TEST(WriteBehind, HoldsPrivateBytesUntilSyncViewOrCloseAndReadsSeeThem) {
  const std::string name = new_name();
  const std::string own = pattern(320, rank());
  auto file = std::make_unique<File>(name, create, Hints{{"clf_write_behind", "enable"}});
  const File observer(name, MPI_MODE_RDONLY);
  const auto expect_stored = [&](int bytes) {
    barrier();
    EXPECT_EQ(observer.size(), bytes * size());
    barrier();
  };
  const auto write = [&](int from) {
    for (int at = from; at < from + 80; at += 4) {
      EXPECT_OK(MPI_File_write_at(*file, at, &own[at], 4, MPI_BYTE, MPI_STATUS_IGNORE));
    }
    expect_stored(from);
  };
  file->set_view(0, cyclic(piece));
  EXPECT_EQ(file->hints()["clf_write_behind"], "enable");
  write(0);
  std::string back(80, '\0');
  EXPECT_EQ(file->read(Family::independent, back.data(), 80), 80);
  EXPECT_EQ(back, own.substr(0, 80));
  write(80);
  EXPECT_OK(MPI_File_sync(*file));
  write(160);
  file->set_view(0, cyclic(piece));
  write(240);
  file.reset();
  EXPECT_EQ(observer.contents(), interleaved(piece, 320));
}

// The launcher looks at the file.
TEST(NeverClosed, WriteBehind) {
  MPI_File file = MPI_FILE_NULL;
  EXPECT_OK(MPI_File_open(MPI_COMM_SELF, "clf:/unclosed", create,
                          Info(Hints{{"clf_write_behind", "enable"}}), &file));
  EXPECT_OK(MPI_File_write(file, "kept", 4, MPI_BYTE, MPI_STATUS_IGNORE));
}

TEST(WriteBehind, SharedBytesGoAtOnce) {
  const File file(new_name(), create, {{"clf_write_behind", "enable"}});
  if (rank() == 0) file.write(Family::independent, "abc", 3);
  barrier();
  if (rank() != 0) {
    EXPECT_EQ(file.size(), 3);
  }
}

TEST(WriteBehind, ALateErrorReachesSyncViewAndCloseOnEveryRank) {
  const std::string name = new_name();
  MPI_File file = MPI_FILE_NULL;
  EXPECT_OK(MPI_File_open(MPI_COMM_WORLD, name.c_str(), create,
                          Info(Hints{{"clf_write_behind", "enable"}}), &file));
  EXPECT_OK(MPI_File_set_view(file, 0, MPI_BYTE, cyclic(piece), "native", MPI_INFO_NULL));
  if (rank() == size() - 1) {
    EXPECT_OK(MPI_File_write(file, "abc", 3, MPI_BYTE, MPI_STATUS_IGNORE));
    EXPECT_OK(MPI_File_delete(name.c_str(), MPI_INFO_NULL));
  }
  EXPECT_ERROR(MPI_File_sync(file), MPI_ERR_NO_SUCH_FILE, "deleted");
  EXPECT_ERROR(MPI_File_set_view(file, 0, MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL),
               MPI_ERR_NO_SUCH_FILE, "deleted");
  EXPECT_ERROR(MPI_File_close(&file), MPI_ERR_NO_SUCH_FILE, "deleted");
}

}  // namespace
}  // namespace clf::ranks
