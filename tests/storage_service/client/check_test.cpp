// What `clf fsck` finds and repairs.
#include "storage_service/client/check.hpp"

#include <gtest/gtest.h>

#include <filesystem>

#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;

std::string subfile_path(const Cluster& cluster, int server) {
  return fs::directory_iterator(cluster.data() + "/io-" + std::to_string(server) + "/subfiles")
      ->path();
}

TEST(Check, RemovesOrphansAndSparesWhatIsInUse) {
  const Cluster cluster(2);
  cluster.create_on_all("f");
  const std::string orphan = cluster.data() + "/io-1/subfiles/00000000000000aa.1";
  harness::write_file(orphan, "left over");
  harness::write_file(cluster.data() + "/io-1/subfiles/notes.txt", "not ours");
  const auto kept =
      cluster.open(cluster.client().open("kept", {.create = true, .keep_if_deleted = true}));
  write_at(*kept, 0, noise(2 << 20, 1));
  cluster.client().remove_file("kept");

  for (const bool repair : {false, true}) {
    const CheckResult result = check_store(cluster.client(), repair);
    EXPECT_EQ(result.files, 1);
    ASSERT_EQ(result.findings.size(), 1U);
    EXPECT_EQ(result.findings[0].kind, Finding::Kind::orphan);
    EXPECT_EQ(result.findings[0].repaired, repair);
    EXPECT_EQ(fs::exists(orphan), !repair);
  }
  EXPECT_EQ(cluster.subfiles_on_disk(), 5);
}

TEST(Check, NamesTheFilesThatItCannotRepair) {
  Cluster cluster(3);
  cluster.client().make_directory("d", 0755, false);
  const auto file = cluster.create_on_all("d/f");
  cluster.on_disk_call([](const std::string& call, const std::string& path) {
    if (call == "sync" && path.find("io-1") != std::string::npos) throw system_error(call, EIO);
  });
  error_of([&] { file->sync(); });
  cluster.on_disk_call({});
  fs::remove(subfile_path(cluster, 0));
  cluster.stop_server(2);

  const std::vector<Finding> findings = check_store(cluster.client(), true).findings;
  ASSERT_EQ(findings.size(), 3U);
  const auto summary = [&](size_t i) {
    return std::tuple(findings[i].kind, findings[i].path, findings[i].server);
  };
  EXPECT_EQ(summary(0), std::tuple(Finding::Kind::missing, "/d/f", 0));
  EXPECT_EQ(summary(1), std::tuple(Finding::Kind::lost_writes, "/d/f", 1));
  EXPECT_EQ(summary(2), std::tuple(Finding::Kind::unreachable, "", 2));
}

TEST(Check, NamesAFileWhoseTruncationCannotBeFinished) {
  Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  write_at(*file, 0, noise(100, 1));
  cluster.on_disk_call([](const std::string& call, const std::string&) {
    if (call == "resize") throw system_error(call, EIO);
  });
  error_of([&] { file->resize(15); });
  // This returns once the server has noticed that the manager gave up.
  error_of([&] { file->size(); });
  const std::vector<Finding> findings = check_store(cluster.client(), true).findings;
  ASSERT_EQ(findings.size(), 1U);
  EXPECT_EQ(findings[0].kind, Finding::Kind::unfinished);
  EXPECT_EQ(findings[0].path, "/f");
}

TEST(Check, FindsNothingWhileFilesComeAndGo) {
  const Cluster cluster(2);
  std::atomic<bool> done = false;
  in_parallel(2, [&](int thread) {
    for (int i = 0; thread == 0 && i < 60; ++i) {
      cluster.create_on_all("new");
      cluster.client().rename("new", "f" + std::to_string(i % 5));
    }
    if (thread == 0) done = true;
    while (!done) {
      for (const Finding& finding : check_store(cluster.client(), true).findings)
        EXPECT_EQ(finding.kind, Finding::Kind::orphan) << finding.text;
    }
  });
  EXPECT_EQ(cluster.subfiles_on_disk(), 10);
}

}  // namespace
}  // namespace clf::test
