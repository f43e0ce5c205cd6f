// What a program learns of a directory's entries while it reads that directory.
#include <dirent.h>

#include <array>
#include <future>

#include "storage_service/client/relayout.hpp"
#include "tests/tools/mount/shared_mount.hpp"

namespace clf::harness {
namespace {

class Listing : public SharedMount {
 protected:
  // The directory has the files 0, 1 and so on, each as long as its name says.
  void make_and_read(int files) {
    client->make_directory("/d", 0755, false);
    for (int i = 0; i < files; ++i) fill(std::to_string(i), std::string(i, 'x'));
    directory_.reset(::opendir((root + "/d").c_str()));
    ASSERT_NE(directory_, nullptr);
    ASSERT_NE(::readdir(directory_.get()), nullptr);
  }
  File open_for_writing(const std::string& name) const {
    return {client, client->open("/d/" + name, {.create = true}), FileOptions()};
  }
  void fill(const std::string& name, const std::string& bytes) const {
    File file = open_for_writing(name);
    write_to(file, 0, bytes);
  }
  DIR* stream() const { return directory_.get(); }
  int directory() const { return ::dirfd(stream()); }
  off_t listed_size(const std::string& name) const {
    struct stat status {};
    return ::fstatat(directory(), name.c_str(), &status, 0) == 0 ? status.st_size : -1;
  }

 private:
  std::unique_ptr<DIR, int (*)(DIR*)> directory_{nullptr, ::closedir};
};

TEST_F(Listing, GivesAllAttributesWithoutALookupForEach) {
  constexpr int files = 40;
  make_and_read(files);
  const int64_t before = service.counter("lookups");
  for (int i = 0; i < files; ++i) EXPECT_EQ(listed_size(std::to_string(i)), i);
  EXPECT_LT(service.counter("lookups") - before, files / 2);
}

// It looks each name up again for its extended attributes.
TEST_F(Listing, ServesAllOfLsDashL) {
  constexpr int files = 40;
  make_and_read(files);
  const int64_t before = service.counter("lookups");
  EXPECT_THAT(run({"ls", "-l", root + "/d"}).out, testing::HasSubstr(" 39 "));
  EXPECT_LT(service.counter("lookups") - before, files / 2);
}

TEST_F(Listing, HidesNoUnsyncedWriteFromAnOpenALaterStatOrAnotherThread) {
  make_and_read(4);
  std::array files{open_for_writing("0"), open_for_writing("1"), open_for_writing("2")};
  EXPECT_EQ(listed_size("0"), 0);
  for (File& file : files) write_to(file, 0, "changed");
  EXPECT_EQ(read_from(Descriptor(::openat(directory(), "1", O_RDONLY)), 100), "changed");
  EXPECT_EQ(listed_size("1"), 7);
  EXPECT_EQ(listed_size("0"), 7);
  listed_size("2");
  EXPECT_EQ(std::async(std::launch::async, [&] { return listed_size("2"); }).get(), 7);
  EXPECT_EQ(listed_size("2"), 7);
}

TEST_F(Listing, HidesNoNewTargetOfALink) {
  make_and_read(3);
  client->make_link("/d/latest", "1");
  ::rewinddir(stream());
  ASSERT_NE(::readdir(stream()), nullptr);
  EXPECT_EQ(listed_size("0"), 0);
  client->make_link("/d/next", "2");
  client->rename("/d/next", "/d/latest");
  EXPECT_EQ(read_from(Descriptor(::openat(directory(), "latest", O_RDONLY)), 100), "xx");
}

TEST_F(Listing, HidesNoChangeThatWasMadeThroughTheMount) {
  make_and_read(3);
  Descriptor file = open_file(root + "/d/2", O_WRONLY);
  ::rewinddir(stream());
  ASSERT_NE(::readdir(stream()), nullptr);
  EXPECT_EQ(listed_size("0"), 0);
  ASSERT_EQ(::write(file.get(), "changed", 7), 7);
  file = Descriptor();
  ASSERT_TRUE(eventually([&] { return service.counter("open_files") == 0; }));
  EXPECT_EQ(listed_size("2"), 7);
}

// The kernel refuses O_EXCL by itself if the look-up finds the name.
TEST_F(Listing, HidesNoRemovalByAnotherClient) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  client->remove_file("/d/1");
  EXPECT_TRUE(Descriptor(::openat(directory(), "1", O_CREAT | O_EXCL | O_WRONLY, 0600)));
}

TEST_F(Listing, HidesNoRenameOutOfTheDirectory) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  client->rename("/d/1", "/away");
  EXPECT_EQ(listed_size("1"), -1);
}

TEST_F(Listing, HidesNoRenameOverAnEntry) {
  make_and_read(2);
  fill("../new", "changed");
  EXPECT_EQ(listed_size("0"), 0);
  client->rename("/new", "/d/1");
  EXPECT_EQ(listed_size("1"), 7);
}

TEST_F(Listing, HidesNoRemovalAfterARestartOfTheService) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  service.stop();
  service.start();
  client->remove_file("/d/1");
  EXPECT_EQ(listed_size("1"), -1);
}

TEST_F(Listing, HidesNoNewMode) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  client->change("/d/1", {.mode = 0400});
  struct stat status {};
  ASSERT_EQ(::fstatat(directory(), "1", &status, 0), 0);
  EXPECT_EQ(status.st_mode & ALLPERMS, 0400);
}

TEST_F(Listing, HidesNoNewInodeAfterARelayout) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  clf::relayout(client, "/d/1", {}, [](int64_t, int64_t) {});
  struct stat status {};
  ASSERT_EQ(::fstatat(directory(), "1", &status, 0), 0);
  EXPECT_EQ(status.st_ino, client->stat("/d/1").id);
}

TEST_F(Listing, HidesNoWriteWhoseFileWasClosed) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  fill("1", "changed");
  EXPECT_EQ(listed_size("1"), 7);
}

TEST_F(Listing, RemovesNothingFromADirectoryThatHasReplacedItsOwn) {
  make_and_read(2);
  EXPECT_EQ(listed_size("0"), 0);
  client->rename("/d", "/old");
  client->make_directory("/d", 0755, false);
  fill("1", "theirs");
  EXPECT_EQ(::unlinkat(directory(), "1", 0), -1);
  EXPECT_EQ(client->list("/d").size(), 1);
}

}  // namespace
}  // namespace clf::harness
