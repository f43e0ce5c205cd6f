// What is particular to UCX over rc. The transport suite covers the rest. Needs an RDMA device.
#include "rdma_transport/ucx/fabric.hpp"

#include <sys/socket.h>
#include <sys/wait.h>

#include <filesystem>
#include <fstream>

#include "rdma_transport/ucx/endpoint.hpp"
#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {
namespace {

using ::testing::Each;

const TransportSettings over_rc{.ucx_path = UcxPath::rc};
constexpr int64_t area_size = min_staging_size;

// A number from /proc/self/status.
int64_t own_status(const std::string& label) {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != label) {
  }
  int64_t value = -1;
  status >> value;
  return value;
}

int open_sockets() {
  return static_cast<int>(
      std::ranges::count_if(std::filesystem::directory_iterator("/proc/self/fd"),
                            [](const auto& entry) { return entry.is_socket(); }));
}

// The parts of a staging area's description.
struct Grant {
  explicit Grant(const Staging& staging) {
    const Bytes description = staging.description();
    ByteReader reader(description);
    std::ranges::copy(reader.get_bytes(), std::back_inserter(address));
    area = RemoteArea::decode(reader);
  }

  Bytes description() const {
    ByteWriter writer;
    writer.put_bytes(address);
    area.encode(writer);
    return writer.take();
  }

  Bytes address;
  RemoteArea area;
};

// The back end's two ends without the channel, which would check the bounds first.
struct Ends : StagingMessenger {
  explicit Ends(DaemonResources& daemon) : staging(allocate_on_fabric(daemon, {})) {
    std::array<int, 2> pair{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair.data()), 0);
    daemon_socket = std::make_unique<Socket>(Descriptor(pair[0]));
    client_socket = std::make_unique<Socket>(Descriptor(pair[1]));
  }

  void attach(const Grant& grant) {
    auto daemon = in_background([this] { staging->establish({*daemon_socket, in_good_time()}); });
    client = attach_on_fabric(grant.description(), over_rc, {*client_socket, in_good_time()});
    daemon.get();
    acquire(area_size);
  }
  void attach() { attach(Grant(*staging)); }

  int64_t acquire(int64_t wanted) {
    while (true) {
      if (const auto area = client->try_acquire(wanted, *this)) return area->size;
    }
  }

  void tell(Bytes message) override { answer = staging->serve(message); }
  std::optional<Bytes> take_answer() override { return answer; }

  std::optional<Bytes> answer;
  std::unique_ptr<Socket> daemon_socket;
  std::unique_ptr<Socket> client_socket;
  std::unique_ptr<Staging> staging;
  std::unique_ptr<RemoteStaging> client;
};

class UcxFabric : public ::testing::Test {
 protected:
  DaemonResources daemon_;
  const Bytes payload_ = random_bytes(area_size, 1);
};

TEST_F(UcxFabric, IsUsedOnlyByAClientThatNamesUcx) {
  const Key key = Key::generate();
  const auto listener = listen(key, {.settings = over_rc});
  const auto rdma_bytes_after_a_payload = [&](Transport transport) {
    auto served = in_background([&] {
      const auto peer = listener->accept();
      peer->handshake();
      next_message(*peer);
      return same(peer->staging(), payload_);
    });
    const auto channel = connect(listener->address(), key,
                                 {.transport = transport, .payloads = true, .settings = over_rc});
    channel->acquire_staging(area_size, in_good_time());
    channel->send({}, memory_of(payload_), 0);
    EXPECT_TRUE(served.get());
    EXPECT_EQ(channel->transport(), Transport::ucx);
    const auto counters = listener->counters();
    return std::map(counters.begin(), counters.end()).at("rdma_bytes");
  };
  EXPECT_EQ(rdma_bytes_after_a_payload(Transport::automatic), 0);
  EXPECT_EQ(rdma_bytes_after_a_payload(Transport::ucx), area_size);
}

TEST_F(UcxFabric, AnotherClientsKeyAndAddressReachNothing) {
  Ends other(daemon_);
  other.attach();
  other.client->put(memory_of(payload_), 0);

  for (const bool writing : {true, false}) {
    Ends ends(daemon_);
    Grant mixed(*other.staging);
    mixed.address = Grant(*ends.staging).address;
    ends.attach(mixed);
    Bytes zeros(kib);
    EXPECT_THAT(
        [&] {
          writing ? ends.client->put(memory_of(zeros), 0) : ends.client->get(memory_of(zeros), 0);
        },
        fails_with(Code::unreachable, "RDMA transfer failed"));
    EXPECT_THAT(zeros, Each(std::byte{0}));
  }
  const Bytes fetched(area_size);
  other.client->get(memory_of(fetched), 0);
  EXPECT_TRUE(same(fetched, payload_));
}

TEST_F(UcxFabric, TheKeyOfAReturnedAreaReachesNothing) {
  for (const bool writing : {true, false}) {
    Ends ends(daemon_);
    ends.attach();
    ends.client->release(ends);
    ASSERT_EQ(ends.acquire(mib), mib);
    const Bytes buffer(kib);
    const auto transfer = [&] {
      writing ? ends.client->put(memory_of(buffer), 0) : ends.client->get(memory_of(buffer), 0);
    };
    transfer();
    ByteWriter nothing_wanted;
    nothing_wanted.put_unsigned(0);
    ends.tell(nothing_wanted.take());
    EXPECT_THAT(transfer, fails_with(Code::unreachable, "RDMA transfer failed"));
  }
}

TEST_F(UcxFabric, TheDeviceRefusesTheBytesOnEitherSideOfTheArea) {
  for (const int64_t offset : {int64_t{-1}, area_size}) {
    Ends ends(daemon_);
    ends.attach();
    const Bytes one(1);
    EXPECT_THAT([&] { ends.client->get(memory_of(one), offset); },
                fails_with(Code::unreachable, "RDMA transfer failed"));
    EXPECT_THAT([&] { ends.client->get(memory_of(one), 0); },
                fails_with(Code::unreachable, "RDMA transfer failed"));
  }
}

TEST_F(UcxFabric, AnAddressOfAnotherFormIsRefusedWithoutAborting) {
  UcxEndpoint endpoint(over_rc);
  const Bytes good = UcxEndpoint(over_rc).address();
  // The port's address follows its length, and starts with the flags.
  for (int bit = 0; bit < 8; ++bit) {
    Bytes bad = good;
    bad[1] ^= static_cast<std::byte>(1 << bit);
    EXPECT_THAT([&] { endpoint.connect(bad); }, fails_with(Code::unsupported, "not on one fabric"));
  }
  EXPECT_THAT([&] { endpoint.connect(Bytes(2)); }, fails_with(Code::unsupported, "one fabric"));
  EXPECT_THROW(endpoint.connect(ByteSpan(good).first(good.size() - 1)), Error);
  endpoint.connect(good);
}

TEST_F(UcxFabric, ATransferToADaemonThatHasGoneFailsAndSoDoLaterOnes) {
  for (const bool writing : {true, false}) {
    Ends ends(daemon_);
    ends.attach();
    ends.staging.reset();
    ends.daemon_socket.reset();
    const Bytes buffer(area_size);
    ::testing::internal::CaptureStdout();
    for (int round = 0; round < 2; ++round) {
      EXPECT_THAT(
          [&] {
            writing ? ends.client->put(memory_of(buffer), 0)
                    : ends.client->get(memory_of(buffer), 0);
          },
          fails_with(Code::unreachable, "RDMA transfer"));
    }
    ends.client.reset();
    EXPECT_EQ(::testing::internal::GetCapturedStdout(), "");
  }
}

// As when the daemon's host loses power: no socket closes.
TEST_F(UcxFabric, AClientSleepsUntilTheDeviceGivesUpOnASilentDaemon) {
  setenv("UCX_RC_TIMEOUT", "100ms", 1);
  Ends ends(daemon_);
  ends.attach();
  unsetenv("UCX_RC_TIMEOUT");
  ends.staging.reset();
  const int64_t before = voluntary_switches();
  EXPECT_THAT([&] { ends.client->put(memory_of(payload_), 0); },
              fails_with(Code::unreachable, "RDMA transfer failed"));
  EXPECT_GT(voluntary_switches(), before);
}

TEST_F(UcxFabric, ADaemonPinsItsAreasAloneAndNoMoreThanItsBound) {
  DaemonResources daemon({.registered_memory = 3 * min_staging_size});
  const int64_t before = own_status("VmPin:");
  std::vector<std::unique_ptr<Staging>> areas(3);
  for (auto& area : areas) area = allocate_on_fabric(daemon, {});
  EXPECT_THAT([&] { allocate_on_fabric(daemon, {}); },
              fails_with(Code::limit, "registered_memory"));
  EXPECT_EQ(daemon.registered.used(), 3 * min_staging_size);
  // Hardware pins its queues too.
  constexpr int64_t queues = 256 * kib;
  EXPECT_LE((own_status("VmPin:") - before) * kib, 3 * (min_staging_size + queues));
  areas.clear();
  EXPECT_EQ(daemon.registered.used(), 0);
  EXPECT_EQ(own_status("VmPin:"), before);
}

TEST_F(UcxFabric, AForkDisturbsNoConnectionAndPrintsNothing) {
  Ends ends(daemon_);
  ends.attach();
  ::testing::internal::CaptureStdout();
  const pid_t child = fork();
  if (child == 0) _exit(0);
  waitpid(child, nullptr, 0);
  EXPECT_EQ(::testing::internal::GetCapturedStdout(), "");
  ends.client->put(memory_of(payload_), 0);
  EXPECT_TRUE(same(ends.staging->bytes(), payload_));
}

// With neither a thread nor a socket, nothing can use the processor or listen while it is idle.
TEST_F(UcxFabric, ItStartsNoThreadAndOpensNoSocketWhateverUcxTlsSays) {
  setenv("UCX_TLS", "tcp", 1);
  const int sockets = open_sockets();
  const int64_t threads = own_status("Threads:");
  const auto staging = allocate_on_fabric(daemon_, {});
  EXPECT_EQ(open_sockets(), sockets);
  EXPECT_LE(own_status("Threads:"), threads);
}

}  // namespace
}  // namespace clf::testing
