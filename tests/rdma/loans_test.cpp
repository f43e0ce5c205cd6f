// What the accesses of a real client borrow from the servers' registered memory, and when.
#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>
#include <future>

#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

constexpr int64_t stripe = min_staging_size;

// A small write has opened the file's link to each of two servers.
class Loans : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override { write_at(file_, stripe - 1, noise(2, 1)); }

  const harness::Service service_{{.transport = GetParam(), .settings = "ucx_path = rc"}};
  const std::shared_ptr<Client> client_ = std::make_shared<Client>(service_.config_path());
  File file_{
      client_, client_->open("f", {.create = true, .striping = {.unit = stripe, .first = 0}}), {}};
};

INSTANTIATE_TEST_SUITE_P(, Loans, testing::Values("verbs", "ucx"),
                         [](const auto& test) { return test.param; });

// These servers have room, so a loan would be kept, and would show afterwards.
TEST_P(Loans, FollowEachServersShareOfAnAccess) {
  const int64_t without_loans = service_.counter("registered_bytes");
  for (const int64_t share : {stripe, 4 * stripe}) {
    const Bytes bytes = noise(2 * share, share);
    write_at(file_, 0, bytes);
    EXPECT_EQ(service_.counter("registered_bytes") - without_loans,
              share == stripe ? 0 : 2 * share);
    EXPECT_TRUE(contents(file_) == bytes);
  }
}

TEST_P(Loans, AServerThatIsSlowToGrantOneHoldsUpNoOther) {
  const Bytes bytes = noise(16 * stripe, 2);
  const int stopped = service_.daemons().at(1).pid;
  const std::string other = service_.data_directory() + "/io-1/subfiles";
  const std::filesystem::path subfile = *std::filesystem::directory_iterator(other);
  ::kill(stopped, SIGSTOP);
  auto write = std::async(std::launch::async, [&] { write_at(file_, 0, bytes); });
  EXPECT_TRUE(eventually([&] { return std::filesystem::file_size(subfile) == bytes.size() / 2; }));
  ::kill(stopped, SIGCONT);
  write.get();
  EXPECT_TRUE(contents(file_) == bytes);
}

}  // namespace
}  // namespace clf::test
