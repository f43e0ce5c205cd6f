// Real files that the servers read and write in place.
#include <random>

#include "storage_service/client/real_attachment.hpp"
#include "storage_service/client/real_copy.hpp"
#include "storage_service/rpc/real_subfiles.hpp"
#include "storage_service/site/real_paths.hpp"
#include "tests/storage_service/backing/site.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using Direct = SiteTest;

const RealOpenOptions creating{.create = true, .writable = true};

TEST_F(Direct, StridedWritesAndResizesGiveTheFileOfAModel) {
  Bytes model = noise(stripe + 5, 1);
  put("file", model);
  const auto file = open("file", {.writable = true});
  std::mt19937_64 random(7);
  const auto below = [&](int64_t bound) { return static_cast<int64_t>(random() % bound); };
  for (int step = 0; step < 60; ++step) {
    const int64_t offset = below(4 * stripe);
    if (step % 6 == 5) {
      const bool reserve = below(2) == 0;
      reserve ? file->preallocate(offset) : file->resize(offset);
      model.resize(reserve ? std::max(offset, std::ssize(model)) : offset);
    } else {
      const int64_t piece = 1 + below(40);
      const int64_t period = piece + below(40);
      const Bytes data = noise(1 + below(stripe / 20), step);
      file->write(file->make_view(offset, FallsSet::segment(0, piece), period), 0,
                  Memory::contiguous(data.data(), std::ssize(data)));
      for (int64_t i = 0; i < std::ssize(data); ++i) {
        const int64_t place = offset + i / piece * period + i % piece;
        if (place >= std::ssize(model)) model.resize(place + 1);
        model[place] = data[i];
      }
    }
    ASSERT_EQ(file->size(), std::ssize(model)) << step;
  }
  EXPECT_TRUE(contents(*file) == model);
  file->close_real();
  EXPECT_TRUE(on_disk("file") == model);
  EXPECT_GT(cluster.counter("sieved_writes"), 0);
  EXPECT_EQ(cluster.subfiles_on_disk(), 0);
}

TEST_F(Direct, AFileStaysUsableWhenItIsRenamedOrRemoved) {
  const auto file = open("first", creating);
  const Bytes data = noise(3 * stripe, 1);
  fs::rename(at("first"), at("second"));
  write_at(*file, 0, data);
  EXPECT_TRUE(on_disk("second") == data);
  fs::remove(at("second"));
  EXPECT_TRUE(contents(*file) == data);
}

TEST_F(Direct, ARestartedServerOpensTheFileAgainButNoOtherFile) {
  const auto file = open("file", creating);
  const Bytes data = noise(3 * stripe, 1);
  cluster.stop_server(1);
  cluster.start_server(1);
  file->lock(0, 2 * stripe);
  write_at(*file, 0, data);
  EXPECT_TRUE(on_disk("file") == data);

  fs::rename(at("file"), at("moved"));
  put("file", {});
  cluster.stop_server(1);
  cluster.start_server(1);
  EXPECT_EQ(error_of([&] { write_at(*file, 0, data); }).code(), Code::not_found);
  EXPECT_TRUE(on_disk("file").empty());
}

TEST_F(Direct, WhatIsNotServedIsLeftAsItWasWithTheCause) {
  const std::string outside = scratch / "site2";
  fs::create_directory(outside);
  fs::create_directory_symlink(outside, at("out"));
  for (const std::string& name : {outside + "/a", at("out/a"), at("../site2/a")}) {
    const RealOpening opening = open_real_file(
        cluster.client(), name, {.create = true, .exclusive = true, .writable = true});
    EXPECT_FALSE(opening.ticket);
    EXPECT_NE(opening.cause.find("not started to serve"), std::string::npos) << opening.cause;
    EXPECT_TRUE(fs::is_empty(outside));
  }
  for (const char* name : {"/dev/null", "/proc/self/status"})
    EXPECT_EQ(open_real_file(cluster.client(), name, {}).cause, "it is not a regular file");

  const Descriptor deleted = open_real(AT_FDCWD, at("deleted"), O_CREAT | O_RDWR, 0600);
  fs::remove(at("deleted"));
  const std::string by_number = "/proc/self/fd/" + std::to_string(deleted.get());
  EXPECT_FALSE(open_real_file(cluster.client(), by_number, creating).ticket);
  EXPECT_EQ(names(), std::set<std::string>{"out"});

  for (const char* name : {"missing", "missing/file", "."}) {
    const RealOpening opening = open_real_file(cluster.client(), at(name), {});
    EXPECT_FALSE(opening.ticket);
    EXPECT_EQ(opening.cause, "");
  }
}

// The client resolves links and "..", so these requests are made by hand.
TEST_F(Direct, AServerFollowsNoLinkAndNoDotsOutOfWhatItServes) {
  const std::string secret = scratch / "secret";
  harness::write_file(secret, "text");
  fs::create_directory_symlink(scratch.path(), at("up"));
  fs::create_symlink(secret, at("link"));
  const auto link = cluster.client().links().to_server(cluster.client().members()[0], std::nullopt);
  using Action = ChangePathRequest::Action;
  for (const std::string& path : {secret, at("up/secret"), at("../secret"), at("link")}) {
    const RealFile file{path,
                        real_status(secret, Detail::size_and_times).value_or(RealStatus()).identity,
                        {stripe, 1, 0}};
    error_of([&] { link->call(AttachRealRequest{{}, {1, 0}, {file, Proof::given}}); });
    if (path == at("link")) continue;
    error_of([&] { link->call(ExaminePathRequest{{}, path}); });
    error_of([&] { link->call(ChangePathRequest{{}, Action::rename, path, at("taken")}); });
    error_of([&] { link->call(ChangePathRequest{{}, Action::rename, at("link"), path}); });
    error_of([&] { link->call(ChangePathRequest{{}, Action::remove, path}); });
  }
  EXPECT_FALSE(fs::is_symlink(secret));
  EXPECT_EQ(harness::read_file(secret), "text");
}

TEST_F(Direct, AFileOnAnotherHostsOwnDiskIsRefused) {
  put("file", {});
  RealFile file{at("file"),
                real_status(at("file"), Detail::size_and_times).value_or(RealStatus()).identity,
                {stripe, 2, 0}};
  ++file.identity.boot;
  const Subfiles subfiles(cluster.client().links(),
                          real_ticket(file, 1, cluster.client().members()), std::nullopt);
  const Error error = error_of([&] { attach(subfiles, {file}); });
  EXPECT_EQ(error.what(), at("file") + " is another file on the server's host");
}

TEST_F(Direct, WritersOfOneFileMustTakeTheSameStripes) {
  const auto first = open("file", creating);
  RealFile other = first->ticket().real.value_or(RealFile());
  other.striping.factor = 1;
  EXPECT_EQ(error_of([&] { attach_with_proof(cluster.client(), other); }).code(), Code::busy);
  other.writable = false;
  EXPECT_TRUE(attach_with_proof(cluster.client(), other).real);
}

TEST_F(Direct, TheServersCopyBothWaysAndKeepHoles) {
  const auto stored = cluster.open(cluster.create("stored"));
  write_at(*stored, 5, noise(stripe, 1));
  write_at(*stored, 9 * stripe, noise(77, 2));
  stored->resize(12 * stripe + 3);
  put("file", {});
  ASSERT_TRUE(copy_at_servers(*stored, at("file"), true, true, {}));
  const auto back = cluster.open(cluster.create("back"));
  ASSERT_TRUE(copy_at_servers(*back, at("file"), false, true, {}));
  EXPECT_EQ(cluster.counter("bytes_read"), 0);
  EXPECT_LT(cluster.counter("copied_bytes"), 3 * stripe);
  EXPECT_TRUE(on_disk("file") == contents(*stored));
  EXPECT_TRUE(contents(*back) == contents(*stored));
  harness::write_file(scratch / "outside", "");
  EXPECT_FALSE(copy_at_servers(*stored, scratch / "outside", true, false, {}));
}

}  // namespace
}  // namespace clf::test
