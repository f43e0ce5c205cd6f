// Stores that earlier versions wrote must open whole. Each archive in stores/ was made by
// write_store(), and is never rewritten; docs/contributing.md says how to add one.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <filesystem>
#include <set>

#include "falls_core/builder.hpp"
#include "storage_service/client/check.hpp"
#include "storage_service/layout/partition.hpp"
#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;

constexpr int servers = 3;
constexpr int64_t mib = 1 << 20;
constexpr int64_t orphan_size = 77;

// A directory, a link or a file. Its place in the list gives its times and the seed of its bytes.
struct Entry {
  std::string path;
  uint32_t mode = 0644;
  bool directory = false;
  std::string link_target;
  Striping striping;
  std::string layout;
  std::vector<Range> written;
  int64_t size = 0;
};

Entry directory(std::string path, uint32_t mode) {
  return {std::move(path), mode, true};
}

Entry link(std::string path, std::string target) {
  return {std::move(path), 0777, false, std::move(target)};
}

Entry file(std::string path, int64_t size, Striping striping = {64, 1, 0}, std::string layout = "",
           uint32_t mode = 0644) {
  return {std::move(path), mode, false, "", striping, std::move(layout), {{0, size}}, size};
}

// What the archives hold, so an entry never changes. A partition has no use for the unit.
std::vector<Entry> entries() {
  return {
      directory("/", 0755),
      directory("/dir", 0750),
      directory("/dir/sticky", 01777),
      directory("/dir/sticky/empty", 0),
      link("/dir/relative", "../striped"),
      link("/dangling", "no/such file"),
      link("/absolute", "/outside"),
      file("/striped", 1234, {100, 3, 1}),
      file("/dir/two servers", 500, {7, 2, 2}, "", 04711),
      file("/empty", 0, {mib, 3, 0}, "", 0400),
      {"/holes",
       0600,
       false,
       "",
       {mib, 2, 0},
       "",
       {{5, 90}, {3 * mib - 40, 3 * mib + 40}},
       5 * mib},
      file("/array", 900, {mib, 4, 1}, "shape=8x12;element=4;dist=BLOCK,CYCLIC(2);grid=2x2"),
      file("/pitfalls", 333, {mib, 4, 0}, "(0,3,8,2,4,2,{(0,0,2,2,1,2)})"),
      file("/intervals", 700, {mib, 6, 2}, "view"),
      file("/ -a\n\t\"'\\*%:", 10),
      file("/\xff\x01 \xc3\xa4\xe2\x82\xac", 11),
      file("/" + std::string(255, 'n'), 12),
      // Only the write-ahead log knows those from here on.
      file("/dir/in the log", 200, {50, 3, 2}),
      file("/failed sync", 300, {100, 3, 0}),
      {"/truncated", 0644, false, "", {10, 3, 0}, "", {{0, 100}}, 15},
      // Later entries are only in later archives.
      file("/listed", 4000, {mib, 2, 0}, "view"),
  };
}

constexpr size_t entries_of_format1 = 20;

// Some lie before 1970, and all have nanoseconds.
int64_t accessed_ns(int64_t place) {
  return (place - 3) * 100'000'000'123'456'789;
}
int64_t modified_ns(int64_t place) {
  return 1'600'000'000'000'000'001 + place * 86'400'000'000'007;
}

Bytes piece(int64_t place, Range range) {
  return noise(range.length(), place + range.lower);
}

// The generator.

// Three ranks have 16 bytes each of every 60, and nobody has the rest.
Partition interval_partition() {
  std::vector<Bytes> views;
  for (const int64_t first : {4, 20, 40})
    views.push_back(describe_tiling({first, FallsSet::segment(0, 16), 60}, 3));
  return interval_layout(views, {servers, 24});
}

// One subfile has a piece of an irregular length in every 30 bytes, and the other has the rest.
Partition listed_partition() {
  std::vector<ListedSegment> pieces;
  uint32_t size = 0;
  FallsBuilder rest;
  for (uint32_t i = 0; i < 100; ++i) {
    const uint32_t length = 1 + i * i % 7;
    pieces.push_back({30 * i, size});
    size += length;
    rest.add_segment(30 * i + length, 30 - length);
  }
  rest.add_segment(3000, max_offset - 3000);
  pieces.push_back({0, size});
  return {std::string(view_layout), {FallsSet::listing(std::move(pieces)), rest.finish()}};
}

void make(const Cluster& cluster, const Entry& entry, int64_t place) {
  Client& client = cluster.client();
  if (entry.directory) return client.make_directory(entry.path, entry.mode, true);
  if (!entry.link_target.empty()) return client.make_link(entry.path, entry.link_target);
  OpenOptions options{.create = true, .mode = entry.mode, .striping = entry.striping};
  if (entry.path == "/listed") {
    options.partition = listed_partition();
  } else if (!entry.layout.empty()) {
    options.partition =
        entry.layout == view_layout ? interval_partition() : parse_layout(entry.layout, {servers});
  }
  const auto file = cluster.open(client.open(entry.path, options));
  for (const Range range : entry.written) write_at(*file, range.lower, piece(place, range));
  if (file->size() < entry.size) file->resize(entry.size);
}

// Leaves a failed sync, an orphan and a truncation behind at server 1, and a shared pointer.
void break_down(Cluster& cluster) {
  Client& client = cluster.client();
  write_at(*cluster.open(cluster.create("orphan", {.first = 1})), 0, noise(orphan_size, 0));
  cluster.open(client.open("striped", {}))->advance({.group = 1}, 10);
  cluster.on_disk_call([](const std::string& call, const std::string& path) {
    if (path.find("/io-1/") != std::string::npos &&
        (call == "sync" || call == "remove" || call == "resize"))
      throw system_error(call, EIO);
  });
  error_of([&] { cluster.open(client.open("failed sync", {}))->sync(); });
  client.remove_file("orphan");
  client.await_reclaim();
  error_of([&] { cluster.open(client.open("truncated", {}))->resize(15); });
}

void tar(std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), "tar");
  const harness::Outcome outcome = harness::run(arguments);
  ASSERT_TRUE(outcome.ok()) << outcome;
}

// The manager is still running, so the archive has what a kill would leave. It has no key.
void write_store(const std::string& archive) {
  Cluster cluster(servers, 60, 60);
  const std::vector<Entry> all = entries();
  for (int64_t place = 0; const Entry& entry : all) {
    if (entry.path == "/dir/in the log") {
      cluster.stop();
      cluster.start();
    }
    make(cluster, entry, place++);
  }
  break_down(cluster);
  for (int64_t place = 0; const Entry& entry : all) {
    AttributeChange times{.accessed_ns = accessed_ns(place)};
    if (entry.path != "/truncated") times.modified_ns = modified_ns(place);
    cluster.client().change(entry.path, times, Follow::no);
    ++place;
  }
  for (int i = 0; i < servers; ++i) cluster.stop_server(i);
  // Someone else may have the manager's port by the time that the store is opened.
  write_config(config_path_in(cluster.data()), {.servers = servers});
  tar({"--create", "--gzip", "--file", archive, "--format=posix", "--sparse", "--sort=name",
       "--owner=0", "--group=0", "--numeric-owner", "--exclude=clf.key", "--directory",
       cluster.data(), "."});
}

// The checks.

void check_attributes(const Attributes& found, const Entry& entry, int64_t place) {
  EXPECT_EQ(std::tie(found.directory, found.mode, found.link_target, found.layout),
            std::tie(entry.directory, entry.mode, entry.link_target, entry.layout));
  EXPECT_EQ(found.accessed_ns, accessed_ns(place));
  // Finishing the truncation is a write.
  EXPECT_EQ(found.modified_ns == modified_ns(place), entry.path != "/truncated");
  if (!found.is_file()) return;
  const Striping& striping = entry.striping;
  EXPECT_EQ(std::tie(found.size, found.striping.unit, found.striping.factor, found.striping.first),
            std::tie(entry.size, striping.unit, striping.factor, striping.first));
}

void check_bytes(File& file, const Entry& entry, int64_t place) {
  Bytes model(entry.size);
  for (const Range range : entry.written) {
    const Bytes bytes = piece(place, range);
    std::copy_n(bytes.begin(), std::min(range.upper, entry.size) - range.lower,
                model.begin() + range.lower);
  }
  EXPECT_TRUE(contents(file) == model);
}

void check_entries(const std::shared_ptr<Client>& client, size_t count) {
  const std::vector<Entry> all = entries();
  std::set<std::string> wanted;
  std::set<std::string> listed{"/"};
  for (int64_t place = 0; const Entry& entry : std::span(all).first(count)) {
    SCOPED_TRACE(entry.path);
    wanted.insert(entry.path);
    const Attributes found = client->stat(entry.path, Follow::no);
    check_attributes(found, entry, place);
    if (found.directory) {
      for (const DirectoryEntry& each : client->list(entry.path))
        listed.insert(fs::path(entry.path) / each.name);
    } else if (found.is_file()) {
      File file(client, client->open(entry.path, {}), {});
      check_bytes(file, entry, place);
    }
    ++place;
  }
  EXPECT_EQ(listed, wanted);
  EXPECT_LT(client->stat("holes").stored_bytes, mib);
  EXPECT_EQ(client->stat("dir/relative").id, client->stat("striped").id);
}

// The subfiles of "/truncated" on server 1 and of the orphan are the only ones of their sizes.
bool has_subfile_of_size(const std::string& data, uintmax_t size) {
  return std::ranges::any_of(fs::directory_iterator(data + "/io-1/subfiles"),
                             [&](const auto& each) { return each.file_size() == size; });
}

void check_store_in(const std::string& archive, size_t entry_count) {
  const harness::Service service({.servers = servers});
  service.stop();
  const std::string data = service.data_directory();
  fs::remove_all(data);
  fs::create_directory(data);
  tar({"--extract", "--file", archive, "--no-same-owner", "--directory", data});
  ASSERT_GT(fs::file_size(data + "/metadata/catalog.db-wal"), 0U);
  ASSERT_TRUE(has_subfile_of_size(data, 30)) << "the truncation is not pending";
  ASSERT_TRUE(has_subfile_of_size(data, orphan_size)) << "there is no orphan";

  service.start();
  const auto client = std::make_shared<Client>(service.config_path());
  check_entries(client, entry_count);
  client->await_reclaim();
  EXPECT_FALSE(has_subfile_of_size(data, orphan_size));
  const std::vector<Finding> findings = check_store(*client, false).findings;
  ASSERT_EQ(findings.size(), 1U);
  EXPECT_EQ(std::tuple(findings[0].kind, findings[0].path, findings[0].server),
            std::tuple(Finding::Kind::lost_writes, "/failed sync", 1));
  EXPECT_THAT(error_of([&] { File(client, client->open("failed sync", {}), {}).sync(); }).what(),
              testing::HasSubstr("an earlier sync failed"));

  // The catalog knows the subfiles of an old file, so a lost one is no hole.
  const uint64_t striped = client->look_up("striped").id;
  service.stop();
  const std::string lost = fmt::format("{}/io-1/subfiles/{:016x}.0", data, striped);
  fs::rename(lost, data + "/aside");
  service.start();
  EXPECT_THAT(error_of([&] { client->stat("striped"); }).what(), testing::HasSubstr("is missing"));

  File added(client, client->open("dir/new", {.create = true, .exclusive = true}), {});
  write_at(added, 0, noise(100, 1));
  added.sync();
  EXPECT_TRUE(contents(added) == noise(100, 1));
}

TEST(OldStore, ThatOfFormat1OpensWhole) {
  check_store_in(STORES "format1.tar.gz", entries_of_format1);
}

TEST(OldStore, ThatOfFormat1WithAListInALayoutOpensWhole) {
  check_store_in(STORES "format1-lists.tar.gz", entries_of_format1 + 1);
}

TEST(OldStore, ThatOfFormat2OpensWhole) {
  check_store_in(STORES "format2.tar.gz", entries_of_format1 + 1);
}

TEST(OldStore, OneThatThisVersionWritesOpensWhole) {
  const std::string archive = harness::built("tests/new-store.tar.gz");
  write_store(archive);
  check_store_in(archive, entries().size());
}

}  // namespace
}  // namespace clf::test
