// Work that waits, for a stopped server or for a lock, must neither starve nor hold up other work.
#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>
#include <future>

#include "storage_service/access/range_locks.hpp"
#include "storage_service/client/check.hpp"
#include "storage_service/rpc/link_pool.hpp"
#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

template <typename Action>
auto in_background(Action action) {
  return std::async(std::launch::async, action);
}

// I/O server 0 of two stands still from stop() to resume(), or to the end of the test.
class StoppedServer : public testing::Test {
 protected:
  void TearDown() override { resume(); }

  void stop() const { ::kill(pid_, SIGSTOP); }
  void resume() const { ::kill(pid_, SIGCONT); }
  std::string folder(int server) const {
    return service_.data_directory() + "/io-" + std::to_string(server) + "/subfiles";
  }
  void create(const std::string& path, Striping striping) {
    striping.unit = 1;
    File file(shared_client_, client_.open(path, {.create = true, .striping = striping}), {});
    write_at(file, 0, noise(2, 1));
  }

  const harness::Service service_;
  const int pid_ = service_.daemons().at(1).pid;
  const std::shared_ptr<Client> shared_client_ = std::make_shared<Client>(service_.config_path());
  Client& client_ = *shared_client_;
};

TEST_F(StoppedServer, TheOthersFreeTheirSubfilesAndItCatchesUp) {
  for (const char* path : {"a", "b"}) create(path, {.first = 0});
  stop();
  const auto removal = in_background([&] {
    for (const char* path : {"a", "b"}) client_.remove_file(path);
  });
  EXPECT_TRUE(eventually([&] { return fs::is_empty(folder(1)); }));
  resume();
  EXPECT_TRUE(eventually([&] { return fs::is_empty(folder(0)); }));
}

TEST_F(StoppedServer, TheManagerEndsWithoutWaitingForItToFreeASubfile) {
  create("a", {.first = 0});
  const int manager = service_.daemons().front().pid;
  stop();
  client_.remove_file("a");
  ::kill(manager, SIGTERM);
  // Also a zombie has no descriptors.
  EXPECT_TRUE(eventually([&] {
    std::error_code gone;
    return fs::is_empty("/proc/" + std::to_string(manager) + "/fd", gone) || gone;
  }));
  resume();
  service_.start();
  EXPECT_TRUE(eventually([&] { return fs::is_empty(folder(0)); }));
}

TEST_F(StoppedServer, FilesThatDoNotNeedItAreStillCreated) {
  const auto lookups = [&] {
    const auto manager = reach_manager(client_.links(), client_.config_path());
    const std::vector<Counter> counters = manager->call(StatusRequest{}).counters;
    return std::ranges::find(counters, "lookups", &Counter::name)->value;
  };
  constexpr int waiting = 40;
  stop();
  const auto stuck = in_background(
      [&] { in_parallel(waiting, [&](int i) { create(std::to_string(i), {.first = 0}); }); });
  EXPECT_TRUE(eventually([&] { return lookups() == waiting; }));
  const auto healthy = in_background([&] { create("healthy", {.factor = 1, .first = 1}); });
  EXPECT_EQ(healthy.wait_for(30s), std::future_status::ready);
  resume();
}

TEST_F(StoppedServer, ACheckRepairsTheOthersMeanwhile) {
  harness::write_file(folder(1) + "/00000000000000aa.1", "an orphan");
  stop();
  const auto check = in_background([&] { check_store(client_, true); });
  EXPECT_TRUE(eventually([&] { return fs::is_empty(folder(1)); }));
  resume();
}

TEST(RangeLocks, LaterWritesQueueBehindAWaitingTruncationButAClaimsOwnWritesPass) {
  using enum RangeLocks::Purpose;
  RangeLocks locks(60s);
  std::optional<RangeLocks::Guard> held(std::in_place, locks, Range{0, 10}, claim, 1);
  std::atomic<bool> truncated = false;
  const auto truncation = in_background([&] {
    const RangeLocks::Guard all(locks, {0, 100}, claim, 2);
    truncated = true;
  });
  // Writes pass until the truncation has reached the queue.
  std::future<bool> later;
  EXPECT_TRUE(eventually([&] {
    later = in_background([&] {
      const RangeLocks::Guard guard(locks, {50, 60}, write, 3);
      return truncated.load();
    });
    return later.wait_for(1s) == std::future_status::timeout;
  }));
  { const RangeLocks::Guard own(locks, {0, 10}, write, 1); }
  held.reset();
  EXPECT_TRUE(later.get());
}

}  // namespace
}  // namespace clf::test
