// The `clf` command on a host that has an RDMA device.
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <filesystem>
#include <thread>

#include "rdma_transport/transport.hpp"
#include "storage_service/config/config.hpp"
#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::Field;
using testing::HasSubstr;
using Words = std::vector<std::string>;

// Root would otherwise ignore the limit.
Words with_locked_memory(int kibibytes, const Words& command) {
  Words words{"prlimit", "--memlock=" + std::to_string(kibibytes << 10)};
  if (geteuid() == 0) words.insert(words.end(), {"setpriv", "--bounding-set=-ipc_lock"});
  words.insert(words.end(), command.begin(), command.end());
  return words;
}

template <typename Condition>
bool eventually(Condition condition) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return true;
}

class OverRdma : public testing::TestWithParam<std::string> {
 protected:
  static ServiceOptions options(const std::string& transport) {
    return {.transport = transport, .settings = "ucx_path = rc\nreconnect = 1"};
  }

  // Returns when bytes are flowing.
  static std::unique_ptr<Process> start_endless_copy(const Service& service) {
    auto copy = std::make_unique<Process>(
        Words{built("bin/clf"), "cp", "--data", service.data_directory(), "/dev/zero", "clf:/z"});
    EXPECT_TRUE(eventually([&] { return service.counter("rdma_bytes") > 0; }));
    return copy;
  }

  static void expect_round_trip(const Service& service, const std::function<Words(Words)>& wrap) {
    std::string contents;
    while (contents.size() < 1'000'000) contents += std::to_string(contents.size());
    write_file(service.scratch() / "in", contents);
    const RunOptions named{.environment = {{"CLF_CONFIG", service.config_path()}}};
    EXPECT_THAT(run(wrap({built("bin/clf"), "cp", service.scratch() / "in", "clf:/f"}), named),
                succeeds());
    const Outcome back = run(wrap({built("bin/clf"), "cp", "clf:/f", "/dev/stdout"}), named);
    EXPECT_TRUE(back.out == contents) << back.err;
  }
};

INSTANTIATE_TEST_SUITE_P(, OverRdma, testing::Values("verbs", "ucx"),
                         [](const auto& test) { return test.param; });

TEST_P(OverRdma, ClfRunSendsAllOfAJobsBytesByRdma) {
  const Service service(options("auto"));
  constexpr int ranks = 2;
  constexpr int64_t file_size = ranks * sizeof(double) << 20;
  EXPECT_THAT(service.clf({"run", "--data", service.data_directory(), "--transport", GetParam(),
                           "-n", std::to_string(ranks), built("examples/strided"), "clf:/f"}),
              succeeds());
  EXPECT_EQ(service.counter("rdma_bytes"), 2 * file_size);
  EXPECT_EQ(service.counter(GetParam() + "_bytes"), 2 * file_size);
}

TEST_P(OverRdma, AKilledClientLeavesNothingRegisteredAndTheServersServeOn) {
  const Service service(options(GetParam()));
  const auto copy = start_endless_copy(service);
  EXPECT_GT(service.counter("registered_bytes"), 0);
  kill(copy->pid(), SIGKILL);
  EXPECT_TRUE(eventually([&] { return service.counter("registered_bytes") == 0; }));
  expect_round_trip(service, std::identity());
}

TEST_P(OverRdma, AKilledServerIsAnErrorThatNamesIt) {
  const Service service(options(GetParam()));
  const Daemon server = service.daemons().back();
  const auto copy = start_endless_copy(service);
  Service::kill(server);
  EXPECT_THAT(copy->wait(), fails_with("I/O server 1"));
}

TEST_P(OverRdma, TheDoctorConnectsToEveryServer) {
  const Service service(options(GetParam()));
  const std::string name = GetParam() == "ucx" ? "ucx over rc" : "verbs";
  EXPECT_THAT(service.clf({"doctor"}),
              prints(AllOf(HasSubstr("on one host: " + name), HasSubstr("between hosts: " + name),
                           HasSubstr("to I/O servers 0, 1: " + name))));
}

// Of 128 descriptors, 56 are for connections. Taking more would leave none for subfiles.
TEST_P(OverRdma, ConnectionsStayWithinTheirShareOfAServersDescriptors) {
  const Service service({.servers = 1, .settings = options(GetParam()).settings});
  service.stop();
  ASSERT_THAT(run({"prlimit", "--nofile=128", built("bin/clf"), "start", "--data",
                   service.data_directory()}),
              succeeds());
  const Daemon server = service.daemons().back();
  const auto open_descriptors = [&] {
    return std::distance(
        std::filesystem::directory_iterator("/proc/" + std::to_string(server.pid) + "/fd"), {});
  };
  const ConnectOptions wanted{.transport = parse_transport(GetParam()),
                              .payloads = true,
                              .timeout = std::chrono::seconds(60),
                              .settings = {.ucx_path = UcxPath::rc}};
  std::vector<std::unique_ptr<Channel>> channels;
  const auto add = [&] {
    channels.push_back(connect(server.address, read_key(service.config_path()), wanted));
  };
  add();  // Opens the device too.
  const auto with_one = open_descriptors();
  const auto fill = [&] {
    while (channels.size() < 100) add();
  };
  EXPECT_THAT(fill, testing::ThrowsMessage<std::exception>(HasSubstr("128 descriptors")));
  EXPECT_GE(channels.size(), GetParam() == "verbs" ? 26 : 13);
  EXPECT_TRUE(eventually([&] { return open_descriptors() - with_one < 56; })) << open_descriptors();
}

TEST_F(OverRdma, RcMakesDoWithLittleLockedMemory) {
  const Service service(options("ucx"));
  expect_round_trip(service, [](const Words& words) { return with_locked_memory(768, words); });
}

TEST(RunOnDevice, NeedsNothingButTheTransportsName) {
  EXPECT_THAT(run({built("bin/clf"), "run", "--transport", "verbs", "-n", "4",
                   built("examples/strided"), "clf:/f"}),
              prints(Not(HasSubstr("UCX"))));
}

TEST(DoctorOnDevice, ListsThePortAndExpectsVerbsBetweenHosts) {
  EXPECT_THAT(
      run({built("bin/clf"), "doctor"}),
      prints(AllOf(ContainsRegex("ok +[^ ]+ port [0-9]+ .* is active at "),
                   HasSubstr("on one host: ucx over shared memory"),
                   HasSubstr("it keeps the registrations"), HasSubstr("between hosts: verbs"))));
}

TEST(DoctorOnDevice, LibrariesThatCannotBeLoadedAreNamedAndAutoDoesWithout) {
  const Scratch broken;
  write_file(broken / "librdmacm.so.1", "");
  const RunOptions options{{{"LD_LIBRARY_PATH", broken.path()}}};
  const std::string cause = "cannot load the RDMA libraries: " + broken / "librdmacm.so.1";
  EXPECT_THAT(run({built("bin/clf"), "doctor"}, options),
              prints(AllOf(HasSubstr("has an RDMA device, but " + cause),
                           HasSubstr("between hosts: tcp"))));
  EXPECT_THAT(run({built("bin/clf"), "doctor", "--transport", "verbs"}, options).out,
              HasSubstr("cannot use transport verbs: " + cause));
}

TEST(DoctorOnDevice, ADeviceThatIsNamedAndAbsentIsAProblem) {
  const Scratch data;
  write_file(data / "clf.conf", "rdma_device = absent0\n");
  EXPECT_THAT(run({built("bin/clf"), "doctor", "--data", data.path()}).out,
              ContainsRegex("problem [^\n]*rdma_device absent0[^\n]*\n +Remedy: name an active"));
}

TEST(DoctorOnDevice, ALowLimitIsAWarningAndOneThatStopsVerbsAProblem) {
  const Words doctor{built("bin/clf"), "doctor", "--transport", "verbs"};
  EXPECT_THAT(run(with_locked_memory(8192, doctor)),
              prints(ContainsRegex("warning +the limit is 8 MiB[^\n]*\n +Remedy: [^\n]*memlock")));
  EXPECT_THAT(
      run(with_locked_memory(16, doctor)),
      AllOf(Field(&Outcome::status, 1),
            Field(&Outcome::out, ContainsRegex("problem [^\n]*\n +Remedy: raise the locked"))));
}

}  // namespace
}  // namespace clf::harness
