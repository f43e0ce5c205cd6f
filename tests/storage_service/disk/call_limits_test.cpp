// The limits that keep disk calls from taking all of a daemon's threads.
#include "storage_service/disk/call_limits.hpp"

#include <gtest/gtest.h>

#include "tests/storage_service/rpc/fibers.hpp"

namespace clf::fibers {
namespace {

// A file whose writes and syncs hang, unless it has no Hang.
class HangingFile final : public DiskFile {
 public:
  explicit HangingFile(Hang* hang) : hang_(hang) {}

  void write(int64_t /*offset*/, std::span<const std::byte> /*data*/) override { sync(); }
  void sync() override {
    if (hang_ != nullptr) hang_->block();
  }
  State state() override { return {}; }
  void resize(int64_t /*size*/) override { throw Error(Code::no_space, "it is full"); }

  int64_t read(int64_t /*offset*/, std::span<std::byte> /*data*/) override { return 0; }
  void require_possible(int64_t /*size*/) override {}
  void allocate(int64_t /*size*/) override {}
  void sync_file_system() override {}
  void set_modified(int64_t /*ns*/) override {}
  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t /*offset*/) override { return {}; }

 private:
  Hang* hang_;
};

class DiskCalls : public testing::Test {
 protected:
  ~DiskCalls() override { hang_.open(); }

  DiskFile& add_file(Hang* hang) {
    return *files_.emplace_back(with_limits(std::make_unique<HangingFile>(hang), limits_));
  }

  // Makes more calls than there are threads, and checks how many of them get to the disk.
  void expect_to_hang(int files, const std::function<void(DiskFile&)>& call, int64_t admitted) {
    for (int i = 0; i < files; ++i) {
      DiskFile& file = add_file(&hang_);
      for (int j = 0; j < 2 * EventLoop::max_threads; ++j)
        loop_.spawn([&file, call] { call(file); });
    }
    EXPECT_TRUE(hang_.reached_by(static_cast<int>(admitted)));
    std::this_thread::sleep_for(past_lingering);
    EXPECT_EQ(limits_.calls.used(), admitted);
  }
  void expect_served(const std::function<void(DiskFile&)>& call) {
    submit(loop_, [&, &file = add_file(nullptr)] { call(file); }).get();
  }

  static void write(DiskFile& file) { file.write(0, {}); }
  static void sync(DiskFile& file) { file.sync(); }

  Hang hang_;
  CallLimits limits_;
  std::vector<std::unique_ptr<DiskFile>> files_;
  EventLoop loop_;
};

TEST_F(DiskCalls, AFileThatHangsHoldsUpNoOther) {
  expect_to_hang(1, write, CallLimits::calls_on_a_file);
  expect_to_hang(1, sync, CallLimits::calls_on_a_file + CallLimits::syncs_on_a_file);
  expect_served(write);
  expect_served(sync);
}

TEST_F(DiskCalls, SyncsThatHangHoldUpNoWrite) {
  expect_to_hang(5, sync, limits_.syncs.total());
  expect_served(write);
  submit(loop_, [&] { files_.front()->state(); }).get();
}

TEST_F(DiskCalls, AFileSystemThatHangsLeavesThreadsForOtherWork) {
  expect_to_hang(5, write, limits_.calls.total());
  submit(loop_, [] { sleep_for(1ms); }).get();
}

TEST_F(DiskCalls, OneThatFailsGivesItsTurnBack) {
  DiskFile& file = add_file(nullptr);
  for (int i = 0; i < 100; ++i) EXPECT_THROW(file.resize(1), Error);
  EXPECT_EQ(limits_.calls.used(), 0);
}

}  // namespace
}  // namespace clf::fibers
