// The metadata manager: names, layouts, and what is left of them after a restart.
#include <gtest/gtest.h>

#include <atomic>
#include <filesystem>

#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

Code code_of(const std::function<void()>& action) {
  return error_of(action).code();
}

TEST(NameSpace, RefusesWhatPosixRefuses) {
  const Cluster cluster(1);
  Client& client = cluster.client();
  client.make_directory("/a/b", 0755, true);
  cluster.create_on_all("a/f");
  EXPECT_EQ(code_of([&] { client.open("a/missing", {}); }), Code::not_found);
  EXPECT_EQ(code_of([&] { cluster.create("x/f"); }), Code::not_found);
  EXPECT_EQ(code_of([&] { cluster.create("a/f/g"); }), Code::not_a_directory);
  EXPECT_EQ(code_of([&] { client.stat("a/f/"); }), Code::not_a_directory);
  EXPECT_EQ(code_of([&] { cluster.create("a/b"); }), Code::is_a_directory);
  EXPECT_EQ(code_of([&] { cluster.create("a/new/"); }), Code::is_a_directory);
  EXPECT_EQ(code_of([&] { cluster.create(std::string(256, 'n')); }), Code::bad_name);
  EXPECT_EQ(code_of([&] { client.open("a/f", {.create = true, .exclusive = true}); }),
            Code::exists);
  EXPECT_EQ(code_of([&] { client.make_directory("a", 0755, false); }), Code::exists);
  EXPECT_EQ(code_of([&] { client.make_directory("a/f", 0755, true); }), Code::exists);
  EXPECT_EQ(code_of([&] { client.remove_file("a"); }), Code::is_a_directory);
  EXPECT_EQ(code_of([&] { client.remove_directory("a"); }), Code::not_empty);
  EXPECT_EQ(code_of([&] { client.remove_directory("a/f"); }), Code::not_a_directory);
  EXPECT_EQ(code_of([&] { client.remove_directory("/"); }), Code::busy);
  EXPECT_EQ(code_of([&] { client.rename("a", "a/b/c"); }), Code::invalid_argument);
  EXPECT_EQ(code_of([&] { client.rename("a/f", "a/b"); }), Code::is_a_directory);
  EXPECT_EQ(code_of([&] { client.rename("a/b", "a/f"); }), Code::not_a_directory);
  EXPECT_EQ(code_of([&] { client.rename("a/b", "a"); }), Code::not_empty);
  EXPECT_EQ(code_of([&] { cluster.create("g", {.first = 1}); }), Code::invalid_argument);
  EXPECT_EQ(client.open("/../a/./b/..//f", {}).path, "/a/f");
  EXPECT_EQ(client.list("a").size(), 2U);
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);
}

TEST(NameSpace, LinksAreFollowedWithinClfOnly) {
  const Cluster cluster(1);
  Client& client = cluster.client();
  const uint64_t file = client.open("a/b/f", {.create = true, .make_parents = true}).attributes.id;
  client.make_link("deep", "a/b");
  client.make_link("a/up", "../deep/../b/./f");
  client.make_link("loop", "loop");
  client.make_link("out", "../etc");
  client.make_link("absolute", "/a");
  client.make_link("dangling", "a/new");
  EXPECT_EQ(client.open("a/up", {}).attributes.id, file);
  EXPECT_EQ(client.look_up("deep/f", Follow::no).id, file);
  EXPECT_EQ(client.stat("deep", Follow::no).link_target, "a/b");
  EXPECT_EQ(code_of([&] { client.stat("loop"); }), Code::link_loop);
  EXPECT_EQ(code_of([&] { client.stat("out"); }), Code::not_found);
  EXPECT_EQ(code_of([&] { client.stat("absolute/b"); }), Code::not_found);
  EXPECT_EQ(code_of([&] { client.rename("a", "deep/inside"); }), Code::invalid_argument);
  EXPECT_EQ(code_of([&] { client.rename("deep", "loop", false); }), Code::exists);
  EXPECT_EQ(code_of([&] { client.remove_directory("deep"); }), Code::not_a_directory);
  EXPECT_EQ(code_of([&] { client.open("dangling", {.create = true, .exclusive = true}); }),
            Code::exists);
  EXPECT_EQ(cluster.create("dangling").attributes.id,
            client.open("a/new", {.create = true}).attributes.id);
  client.remove_file("a/up");
  EXPECT_EQ(client.look_up("a/b/f").id, file);
}

TEST(NameSpace, AKeptFileOutlastsItsNameUntilItIsClosed) {
  const Cluster cluster(2);
  auto file = cluster.open(cluster.client().open("f", {.create = true, .keep_if_deleted = true}));
  cluster.client().remove_file("f");
  Bytes data = noise(3 << 20, 1);
  write_at(*file, 0, data);
  file->resize(100);
  data.resize(100);
  EXPECT_TRUE(contents(*file) == data);
  file.reset();
  EXPECT_EQ(cluster.subfiles_on_disk(), 0);
}

TEST(NameSpace, RenameReplacesAFileAndFreesIt) {
  const Cluster cluster(2);
  const Bytes data = noise(50, 1);
  const Ticket draft = cluster.client().open("d/e/draft", {.create = true, .make_parents = true});
  write_at(*cluster.open(draft), 0, data);
  cluster.create_on_all("d/final");
  cluster.client().rename("d/e/draft", "d/final");
  cluster.client().rename("d/final", "d/final");
  cluster.client().rename("d", "moved");
  EXPECT_TRUE(contents(*cluster.open(cluster.client().open("moved/final", {}))) == data);
  EXPECT_TRUE(cluster.client().list("moved/e").empty());
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);
}

TEST(NameSpace, RemovingACertainFileSparesAnotherThatHasTakenItsName) {
  const Cluster cluster(1);
  Client& client = cluster.client();
  const uint64_t first = cluster.create("f").attributes.id;
  const uint64_t second = cluster.create("g").attributes.id;
  client.rename("g", "f");
  EXPECT_EQ(error_of([&] { client.remove_file("f", first); }).code(), Code::not_found);
  client.remove_file("f", second);
  EXPECT_TRUE(client.list("/").empty());
}

TEST(NameSpace, StripesGoWhereTheLayoutSays) {
  const Cluster cluster(3);
  const std::string text = "aaabbbcccdddE";
  const auto file = cluster.open(cluster.create("f", {3, 2, 2}));
  file->write(file->whole(), 0, Memory::contiguous(text.data(), std::ssize(text)));
  const auto stored_on = [&](const std::string& server) {
    const std::filesystem::directory_iterator it(cluster.data() + "/" + server + "/subfiles");
    return it == end(it) ? "nothing" : harness::read_file(it->path());
  };
  EXPECT_EQ(stored_on("io-2"), "aaacccE");
  EXPECT_EQ(stored_on("io-0"), "bbbddd");
  EXPECT_EQ(stored_on("io-1"), "nothing");
  EXPECT_EQ(cluster.create("wide", {.factor = 99}).attributes.striping.factor, 3);
}

TEST(NameSpace, OneOfManyRivalsCreatesTheFile) {
  const Cluster cluster(2);
  for (int round = 0; round < 10; ++round) {
    std::atomic<int> created = 0;
    in_parallel(4, [&](int) {
      created += cluster.create_on_all(std::to_string(round))->ticket().created ? 1 : 0;
    });
    EXPECT_EQ(created, 1);
  }
  EXPECT_EQ(cluster.subfiles_on_disk(), 20);
}

TEST(NameSpace, ManyFilesAreListedInOrderAndSurviveARestart) {
  Cluster cluster(1);
  for (int i = 0; i < 1100; ++i) {
    write_at(*cluster.open(cluster.create(std::to_string(10'000 + i))), i, {std::byte{1}});
  }
  cluster.stop();
  EXPECT_EQ(code_of([&] { cluster.client().list("/"); }), Code::unreachable);
  cluster.start();
  const auto entries = cluster.client().list("/");
  ASSERT_EQ(entries.size(), 1100U);
  for (int i = 0; i < 1100; ++i) {
    ASSERT_EQ(entries[i].name, std::to_string(10'000 + i));
    ASSERT_EQ(cluster.client().stat(entries[i].name).size, i + 1);
  }
}

}  // namespace
}  // namespace clf::test
