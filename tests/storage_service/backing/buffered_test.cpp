// Buffered files and the drain queue.
#include <cerrno>
#include <fstream>

#include "storage_service/client/pending_paths.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/site/real_paths.hpp"
#include "tests/storage_service/backing/site.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using Names = std::set<std::string>;
using State = ResolvedPath::State;

class Buffered : public SiteTest {
 protected:
  std::unique_ptr<File> create(const std::string& name) const {
    auto file = open(name, {.create = true, .writable = true, .buffer = true});
    EXPECT_EQ(file->ticket().backing(), Backing::buffered);
    return file;
  }

  void save(const std::string& name, const Bytes& bytes) const {
    const auto file = create(name);
    write_at(*file, 0, bytes);
    file->close_real();
  }

  void fail_on(const std::string& failing, int cause) {
    cluster.on_disk_call([=](const std::string& call, const std::string& path) {
      if (call == failing && path.find("/buffer/") != std::string::npos && !path.ends_with(".new"))
        throw system_error("injected", cause);
    });
  }
  // Only a drain looks for a buffer's holes.
  void stall_drains() { fail_on("next_stored", EIO); }

  // As `clf drain` waits: a loss is no error.
  void await_whole_queue() const {
    AwaitDrainsRequest request;
    do request.last = cluster.client().ask_manager(request).last;
    while (request.last != 0);
  }

  void drain() {
    cluster.on_disk_call({});
    await_whole_queue();
  }

  SeenPath seen(const std::string& name) const {
    return {at(name), real_status(at(name), Detail::kind).value_or(RealStatus()).identity.inode};
  }
  void queue_rename(const std::string& from, const std::string& to) const {
    EXPECT_EQ(queue_change(cluster.client(), seen(from), seen(to)), Queued::yes);
  }
  void queue_removal(const std::string& name) const {
    EXPECT_EQ(queue_change(cluster.client(), seen(name), {}), Queued::yes);
  }
  ResolvedPath resolve(const std::string& name) const {
    return resolve_pending(cluster.client(), at(name), true);
  }
  std::vector<std::string> losses() const { return list_pending(cluster.client(), true).losses; }

  // A copy is kept only if the file's time is older than the end of its drain.
  void backdate_buffers() const {
    for (const auto& buffer : fs::recursive_directory_iterator(cluster.data()))
      fs::last_write_time(buffer, fs::last_write_time(buffer) - std::chrono::minutes(1));
  }

  void reboot() {
    cluster.stop();
    cluster.next_boot();
    cluster.start();
  }

  const Bytes older = noise(stripe + 1, 1);
  const Bytes newer = noise(3 * stripe + 7, 2);
};

TEST_F(Buffered, ThePathIsEmptyUntilTheWholeFileIsThere) {
  const auto file = create("file");
  write_at(*file, 0, newer);
  file->resize(7 * stripe);
  EXPECT_TRUE(fs::is_empty(at("file")));
  EXPECT_EQ(resolve("file").content.value_or(SubfileState()).size, 7 * stripe);
  Bytes expected = newer;
  expected.resize(7 * stripe);
  EXPECT_TRUE(contents(*open("file", {})) == expected);
  file->close_real();
  drain();
  EXPECT_TRUE(on_disk("file") == expected);
  EXPECT_EQ(names(), Names{"file"});
  EXPECT_EQ(resolve("file").state, State::current);
}

TEST_F(Buffered, RenamesAndDeletionsWaitForTheDrainAndOutlastARestart) {
  put("checkpoint", older);
  put("old", older);
  stall_drains();
  for (const Bytes& bytes : {older, newer}) {
    save("temporary", bytes);
    queue_rename("temporary", "checkpoint");
  }
  queue_removal("old");
  cluster.stop();
  cluster.start();
  EXPECT_EQ(resolve("temporary").state, State::absent);
  EXPECT_EQ(resolve("old").state, State::absent);
  EXPECT_EQ(error_of([&] { open("old", {}); }).code(), Code::not_found);
  EXPECT_TRUE(contents(*open("checkpoint", {})) == newer);
  const Error error =
      error_of([&] { await_drains(cluster.client(), DrainScope::path, at("old")); });
  EXPECT_TRUE(std::string(error.what()).find("cannot drain " + at("temporary")) !=
              std::string::npos)
      << error.what();
  EXPECT_TRUE(on_disk("checkpoint") == older);
  EXPECT_TRUE(on_disk("old") == older);

  drain();
  EXPECT_EQ(names(), Names{"checkpoint"});
  EXPECT_TRUE(on_disk("checkpoint") == newer);
  EXPECT_TRUE(losses().empty());
}

TEST_F(Buffered, AnOlderFileIsNotOverwrittenBeforeANewerOneHasDrained) {
  put("old", older);
  stall_drains();
  save("new", newer);
  EXPECT_EQ(error_of([&] { open("old", {.writable = true}); }).code(), Code::io);
  cluster.on_disk_call({});
  open("old", {.writable = true});
  EXPECT_TRUE(on_disk("new") == newer);
}

TEST_F(Buffered, PowerLossBeforeASyncKeepsTheOlderCheckpoint) {
  put("checkpoint", older);
  stall_drains();
  save("temporary", newer);
  queue_rename("temporary", "checkpoint");
  reboot();
  drain();
  EXPECT_EQ(names(), Names{"checkpoint"});
  EXPECT_TRUE(on_disk("checkpoint") == older);
  const std::vector<std::string> reported = losses();
  ASSERT_EQ(reported.size(), 1);
  EXPECT_TRUE(reported[0].starts_with(at("temporary") + " is lost")) << reported[0];
  EXPECT_TRUE(losses().empty());
}

TEST_F(Buffered, ALossStopsItsJobsDeletionsAndStaysForThatJobToReport) {
  put("old", older);
  ::setenv("CLF_JOB", "a", 1);
  stall_drains();
  save("new", newer);
  reboot();
  drain();
  EXPECT_EQ(error_of([&] { queue_removal("old"); }).code(), Code::io);
  EXPECT_EQ(error_of([&] { open("old", {.writable = true}); }).code(), Code::io);
  ::setenv("CLF_JOB", "b", 1);
  open("old", {.writable = true});
  EXPECT_TRUE(losses().empty());
  ::unsetenv("CLF_JOB");
  EXPECT_EQ(losses().size(), 1);
  ::setenv("CLF_JOB", "a", 1);
  EXPECT_EQ(losses().size(), 1);
  EXPECT_TRUE(losses().empty());
  ::unsetenv("CLF_JOB");
}

// A rename stands in for the reuse of an inode, which no file system promises.
TEST_F(Buffered, AFileWithTheInodeOfAFailedDrainsTargetDoesNotShowThatBuffer) {
  stall_drains();
  save("file", newer);
  error_of([&] { await_whole_queue(); });
  const std::string target = resolve("file").real_path;
  fs::rename(target, at("other"));
  put("other", older);
  EXPECT_TRUE(contents(*open("other", {})) == older);
  fs::remove(at("other"));
  drain();
  EXPECT_EQ(losses().size(), 1);
}

TEST_F(Buffered, ASyncedFileOutlastsPowerLoss) {
  stall_drains();
  const auto file = create("file");
  write_at(*file, 0, newer);
  file->sync();
  reboot();
  drain();
  EXPECT_TRUE(on_disk("file") == newer);
}

TEST_F(Buffered, ABufferWhoseSyncHasFailedIsNeverDrained) {
  const auto file = create("file");
  write_at(*file, 0, newer);
  fail_on("sync", EIO);
  EXPECT_EQ(error_of([&] { file->sync(); }).code(), Code::io);
  drain();
  EXPECT_EQ(names(), Names{});
  EXPECT_EQ(losses().size(), 1);
}

TEST_F(Buffered, WritesGoOnAfterASyncAFullDiskAndARestart) {
  Bytes expected = newer;
  std::ranges::copy(older, expected.begin() + 9);
  const std::vector<std::function<void(File&)>> events{[](File& file) { file.sync(); },
                                                       [&](File&) { fail_on("write", ENOSPC); },
                                                       [&](File&) {
                                                         cluster.stop_server(0);
                                                         cluster.start_server(0);
                                                       }};
  for (const auto& event : events) {
    const auto file = create("file");
    write_at(*file, 0, newer);
    event(*file);
    write_at(*file, 9, older);
    EXPECT_TRUE(contents(*file) == expected);
    file->close_real();
    drain();
    EXPECT_TRUE(on_disk("file") == expected);
    fs::remove(at("file"));
  }
}

TEST_F(Buffered, WhatIsWrittenOutsideClfIsKeptAndReported) {
  put("old", older);
  stall_drains();
  save("file", newer);
  queue_removal("old");
  fs::permissions(at("file"), fs::perms::owner_all);
  put("file", older);
  drain();
  EXPECT_EQ(names(), (Names{"file", "file.from-clf", "old"}));
  EXPECT_TRUE(on_disk("file") == older);
  EXPECT_TRUE(on_disk("file.from-clf") == newer);
  EXPECT_EQ(losses().size(), 1);
}

TEST_F(Buffered, AFileWhosePlaceholderWasDeletedIsKeptButNotAtItsPath) {
  stall_drains();
  save("file", newer);
  fs::remove(at("file"));
  // The first attempt ends just after the rename.
  cluster.on_disk_call([&](const std::string& call, const std::string&) {
    if (call == "remove" && fs::exists(at("file.from-clf"))) throw system_error("injected", EIO);
  });
  error_of([&] { await_whole_queue(); });
  drain();
  EXPECT_EQ(names(), Names{"file.from-clf"});
  EXPECT_TRUE(on_disk("file.from-clf") == newer);
  const std::vector<std::string> reported = losses();
  ASSERT_EQ(reported.size(), 1);
  EXPECT_TRUE(reported[0].ends_with("is in " + at("file.from-clf"))) << reported[0];
}

TEST_F(Buffered, AQueuedChangeSparesAFileThatWasPutThereOutsideClf) {
  for (const char* name : {"draft", "scratch", "other"}) put(name, older);
  stall_drains();
  save("file", newer);
  queue_removal("scratch");
  queue_rename("draft", "status");
  put("status", newer);
  fs::rename(at("other"), at("scratch"));
  drain();
  EXPECT_EQ(names(), (Names{"draft", "file", "scratch", "status"}));
  EXPECT_TRUE(on_disk("status") == newer);
  const std::vector<std::string> reported = losses();
  ASSERT_EQ(reported.size(), 1);
  EXPECT_TRUE(reported[0].starts_with(at("draft") + " was not renamed")) << reported[0];
}

TEST_F(Buffered, OfTwoRenamesThatMayNotReplaceOnlyTheFirstSucceeds) {
  for (const char* name : {"a", "b"}) put(name, older);
  stall_drains();
  save("file", newer);
  const auto claim = [&](const char* name) {
    return queue_change(cluster.client(), seen(name), seen("claim"), true);
  };
  EXPECT_EQ(claim("a"), Queued::yes);
  EXPECT_EQ(error_of([&] { claim("b"); }).code(), Code::exists);
  drain();
  EXPECT_EQ(names(), (Names{"b", "claim", "file"}));
}

TEST_F(Buffered, ADrainedCopyServesReadsUntilTheFileChanges) {
  const auto file = create("file");
  write_at(*file, 0, newer);
  backdate_buffers();
  file->close_real();
  drain();
  EXPECT_TRUE(contents(*open("file", {})) == newer);
  EXPECT_EQ(cluster.counter("buffer_bytes_read"), std::ssize(newer));

  std::fstream(at("file")).put('\0');
  EXPECT_TRUE(contents(*open("file", {})) == on_disk("file"));
  EXPECT_EQ(cluster.counter("buffer_bytes_read"), std::ssize(newer));
}

// A drained copy has no name, so only the descriptors of this process's servers show it.
TEST_F(Buffered, TheCopiesOfADeletedOrReplacedFileAreFreed) {
  const auto copies = [&] {
    return std::ranges::count_if(fs::directory_iterator("/proc/self/fd"), [&](const auto& link) {
      const std::string target = link_target_of(link.path());
      return target.find("/buffer/") != std::string::npos && target.ends_with("(deleted)");
    });
  };
  const auto save_with_copy = [&](const std::string& name) {
    const auto file = create(name);
    write_at(*file, 0, newer);
    backdate_buffers();
    file->close_real();
  };
  for (const char* name : {"old", "checkpoint"}) {
    save_with_copy(name);
    drain();
  }
  EXPECT_EQ(copies(), 4);
  stall_drains();
  save_with_copy("temporary");
  queue_removal("old");
  queue_rename("temporary", "checkpoint");
  // The worker frees the copies before it takes up the next entry.
  save_with_copy("last");
  drain();
  EXPECT_EQ(copies(), 4);
}

// The open waits for a drain before the servers attach its file, which is replaced meanwhile.
TEST_F(Buffered, AnOpenWhoseNewFileIsReplacedLeavesTheOtherFileAlone) {
  const auto pending = create("pending");
  write_at(*pending, 0, newer);
  put("other", newer);
  cluster.on_disk_call([&](const std::string& call, const std::string&) {
    if (call == "next_stored") rename_real(AT_FDCWD, at("other"), AT_FDCWD, at("file"));
  });
  const auto create_with = [&](const std::string& path) {
    if (fs::exists(path)) return false;
    put("file", older);
    return true;
  };
  const RealOpening opening = open_real_file(
      cluster.client(), at("file"),
      {.create = true, .exclusive = true, .writable = true, .create_with = create_with});
  EXPECT_FALSE(opening.ticket);
  ASSERT_EQ(names(), (Names{"file", "pending"}));
  EXPECT_TRUE(on_disk("file") == newer);
}

TEST_F(Buffered, ThreadsThatCreateOneFileShareIt) {
  for (int round = 0; round < 10; ++round) {
    const std::string name = std::to_string(round);
    in_parallel(3, [&](int thread) {
      const auto file = open(name, {.create = true, .writable = true, .buffer = true});
      const auto start = newer.begin() + thread * stripe;
      write_at(*file, thread * stripe, {start, start + stripe});
      file->close_real();
    });
    drain();
    EXPECT_TRUE(on_disk(name) == Bytes(newer.begin(), newer.begin() + 3 * stripe));
  }
  EXPECT_EQ(names().size(), 10);
  EXPECT_TRUE(losses().empty());
}

}  // namespace
}  // namespace clf::test
