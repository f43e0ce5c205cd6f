// Path calls under --all, on files that MPI-IO has put into clf.
#include "tests/preload/path_fixture.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

class StoredNames : public PathFixture {
 protected:
  StoredNames() {
    environment = {{"ROMIO_FSTYPE_FORCE", "clf:"}};
    service.emplace();
    EXPECT_EQ(write("12345", {"out"}), "");
  }

  std::string in_clf(const std::string& path) const {
    const Outcome outcome = service->clf({"cat", "clf:" + path});
    return outcome.ok() ? outcome.out : "missing";
  }
};

TEST_F(StoredNames, StatAndAccessFindTheFileByEitherSpelling) {
  write("123", {directory / "absolute"});
  EXPECT_FALSE(is_on_disk("out"));
  EXPECT_EQ(probe("size", "out"), "5");
  EXPECT_EQ(probe("size", directory / "out"), "5");
  EXPECT_EQ(probe("size", "./absolute"), "3");
  EXPECT_EQ(probe("access", "out"), "0");
  EXPECT_EQ(probe("size", "other"), "ENOENT");
  EXPECT_EQ(probe("access", "other"), "ENOENT");
  EXPECT_EQ(probe("size", "/out"), "ENOENT");
  EXPECT_EQ(said, "");
  EXPECT_EQ(output_of("test -f out; test ! -x out; test ! out -ef absolute; echo ok"), "ok\n");
}

TEST_F(StoredNames, AShorterOutputKeepsNoOldTailAfterTruncateOrAnyRemoval) {
  for (const char* call : {"truncate", "unlink", "unlinkat", "remove"}) {
    write("12345", {"out"});
    EXPECT_EQ(probe(call, "out"), "0") << call;
    write("abc", {"out"});
    EXPECT_EQ(in_clf("/out"), "abc") << call;
  }
}

TEST_F(StoredNames, TheFileInClfHidesALocalOneAndBothAreRemoved) {
  write_file(directory / "out", "an earlier run");
  EXPECT_EQ(probe("size", "out"), "5");
  EXPECT_EQ(probe("unlink", "out"), "0");
  EXPECT_EQ(probe("access", "out"), "ENOENT");
  EXPECT_EQ(probe("unlink", "out"), "ENOENT");
}

TEST_F(StoredNames, RenameMovesTheFileAndReplacesAnother) {
  write("ab", {"tmp"});
  EXPECT_EQ(probe("renameat2", "tmp", "out"), "EEXIST");
  EXPECT_EQ(probe("rename", "tmp", "out"), "0");
  EXPECT_EQ(in_clf("/out"), "ab");
  EXPECT_EQ(in_clf("/tmp"), "missing");

  EXPECT_EQ(output_of("mkdir kept; mv out kept/; mv kept old; stat -c %s old/out"), "2\n");
  EXPECT_EQ(in_clf("/old/out"), "ab");
  EXPECT_EQ(probe("rename", "old/out", "old"), "EISDIR");

  EXPECT_EQ(output_of("echo local > new; mv new old/out; stat -c %s old/out"), "6\n");
  EXPECT_EQ(in_clf("/old/out"), "missing");
}

TEST_F(StoredNames, AnOpenWithoutMpiIoIsWarnedOfUnlessTheLocalFileIsTheSame) {
  EXPECT_EQ(probe("fopen", "out"), "ENOENT");
  EXPECT_THAT(said, AllOf(HasSubstr("path_probe opens out without MPI-IO"), HasSubstr("clf exec")));

  write_file(directory / "input", "mesh");
  const Outcome staged = service->clf(
      {"exec", "--data", service->data_directory(), "--all", "--stage-in", "input", "cat", "input"},
      {.directory = directory.path()});
  EXPECT_EQ(staged.out, "mesh") << staged;
  EXPECT_THAT(staged.err, testing::Not(HasSubstr("without MPI-IO")));
}

TEST_F(StoredNames, OneRelativeNameFromTwoDirectoriesIsWarnedOfAndRemovesNothing) {
  const auto warning = AllOf(HasSubstr("are both clf:/out"), HasSubstr(directory / "other/out"),
                             HasSubstr("clf exec"));
  fs::create_directory(directory / "other");
  EXPECT_THAT(shell("cd other; rm -f out").err, warning);
  EXPECT_EQ(in_clf("/out"), "12345");
  EXPECT_THAT(write("ab", {"out"}, "other"), warning);
  EXPECT_EQ(write("ab", {"out"}), "");
}

TEST_F(StoredNames, ANameThatPathCallsDoNotLookForIsWarnedOf) {
  const auto warning = AllOf(HasSubstr("names that start with /dev/"), HasSubstr("clf exec"));
  EXPECT_THAT(write("ab", {"/dev/shm/out"}), warning);
  fs::create_directory_symlink("/dev/shm", directory / "memory");
  EXPECT_THAT(write("ab", {"relative"}, "memory"), warning);
}

TEST_F(StoredNames, ClfsOwnToolsSeeTheLocalFiles) {
  EXPECT_EQ(output_of(built("bin/clf") + " cp clf:/out out"), "");
  EXPECT_EQ(read_file(directory / "out"), "12345");
  EXPECT_EQ(in_clf("/out"), "12345");
}

TEST_F(StoredNames, AShellStaysUsableWithoutTheService) {
  const std::string script = "echo text > local; mv local moved; cat moved; rm moved";
  Service::kill(service->daemons().front());
  const Outcome outcome = shell(script);
  EXPECT_EQ(outcome.out, "text\n");
  EXPECT_THAT(outcome.err, HasSubstr("path calls see only local files: no clf service"));
  service->start();
  EXPECT_EQ(output_of(script), "text\n");
}

TEST_F(StoredNames, AProgramKeepsItsDescriptorsAndMayForkAmongThreads) {
  EXPECT_EQ(habit({"descriptors", "out"}).out,
            "size 5\nerrno 1\nlowest 0\nsize 5\nclosed 997\nsize 5\n");
  EXPECT_EQ(habit({"forks", "out"}).out, "size 5\nwrong 0\n");
}

}  // namespace
}  // namespace clf::harness
