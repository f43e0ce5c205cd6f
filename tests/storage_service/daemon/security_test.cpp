// What docs/security.md promises, tried on the daemons of `clf start`.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <filesystem>

#include "rdma_transport/handshake.hpp"
#include "rdma_transport/negotiation.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using testing::HasSubstr;
using testing::Not;

// As handshake.hpp specifies them.
constexpr size_t greeting_size = 40;
constexpr size_t proof_size = 32;

class Security : public testing::Test {
 protected:
  Socket dial(const std::string& address) const { return Socket::connect(address, deadline_); }
  std::string manager() const { return read_config(service_.config_path()).manager; }
  std::string log_of(const std::string& folder) const {
    return harness::read_file(service_.data_directory() + "/" + folder + ".log");
  }

  Bytes pass_on(const Socket& from, const Socket& to, size_t size) const {
    Bytes bytes(size);
    from.read_all(bytes, deadline_);
    to.write_all(bytes, deadline_);
    return bytes;
  }

  // Sends `bytes`, and counts what comes back until the daemon hangs up.
  size_t answer_to(const std::string& address, ByteSpan bytes) const {
    const Socket socket = dial(address);
    socket.write_all(bytes, deadline_);
    size_t size = 0;
    const Error end = error_of([&] {
      for (std::byte byte{};; ++size) socket.read_all({&byte, 1}, deadline_);
    });
    EXPECT_EQ(end.code(), Code::unreachable);
    return size;
  }

  // What a client sends after the handshake, to make the directory /made.
  static Bytes conversation() {
    ByteWriter proposal;
    proposal.put_string("tcp");
    proposal.put_bytes({});
    Bytes all;
    for (const Bytes& message :
         {proposal.take(), Bytes(), encode_request(MakeDirectoryRequest{{}, "/made"})}) {
      append(all, encode_header(message.size(), {}));
      append(all, message);
    }
    return all;
  }

  static void append(Bytes& to, ByteSpan bytes) { to.insert(to.end(), bytes.begin(), bytes.end()); }

  harness::Service service_{{.servers = 1, .cache_managers = 1}};
  Client client_{service_.config_path()};
  Deadline deadline_ = deadline_after(200s);
};

TEST_F(Security, NoDaemonLooksAtARequestBeforeTheHandshake) {
  Bytes guessed(greeting_size + proof_size);
  std::ranges::copy(std::as_bytes(std::span("clf?", 4)), guessed.begin());
  guessed[4] = std::byte{wire_version};
  append(guessed, conversation());
  for (const harness::Daemon& daemon : service_.daemons()) {
    EXPECT_EQ(answer_to(daemon.address, conversation()), 0);
    EXPECT_LE(answer_to(daemon.address, guessed), greeting_size + proof_size);
  }
  for (const harness::Daemon& daemon : service_.daemons()) {
    if (daemon.role == "metadata") continue;
    EXPECT_EQ(daemon.counters.at("requests"), 0);
  }
  EXPECT_THAT(client_.list("/"), testing::IsEmpty());
}

TEST_F(Security, ARecordedConversationDoesNothingTheSecondTime) {
  Bytes recorded;
  {
    const ListeningSocket tap("127.0.0.1:0");
    const Socket client = dial(tap.address());
    const Socket tapped = tap.accept().value().socket;
    const Socket daemon = dial(manager());
    in_parallel(2, [&](int side) {
      if (side == 0)
        return authenticate_as_client(client, read_key(service_.config_path()), deadline_);
      for (const size_t size : {greeting_size, proof_size}) {
        append(recorded, pass_on(tapped, daemon, size));
        pass_on(daemon, tapped, size);
      }
    });
    daemon.write_all(conversation(), deadline_);
    append(recorded, conversation());
    while (client_.list("/").empty()) ASSERT_LT(Deadline::clock::now(), deadline_);
  }
  client_.remove_directory("/made");
  EXPECT_LE(answer_to(manager(), recorded), greeting_size + proof_size);
  EXPECT_THAT(client_.list("/"), testing::IsEmpty());
  EXPECT_THAT(log_of("metadata"), HasSubstr("wrong key"));
}

TEST_F(Security, NoNameReachesTheDaemonsOwnFiles) {
  const std::string outside = service_.scratch() / "outside";
  const std::string key = service_.data_directory() + "/clf.key";
  harness::write_file(outside, "untouched");
  for (const std::string& path : {outside, key, std::string("../../outside"),
                                  std::string("../clf.key"), std::string("a/../../../escaped")}) {
    EXPECT_EQ(error_of([&] { client_.stat(path); }).code(), Code::not_found) << path;
    const Ticket made = client_.open(path, {.create = true, .make_parents = true});
    File file(std::make_shared<Client>(service_.config_path()), made, {});
    write_at(file, 0, noise(100, 1));
    client_.rename(path, "../../../moved");
  }
  for (const std::string& target : {outside, std::string("../../outside")}) {
    client_.make_link("link", target);
    EXPECT_THAT(error_of([&] { client_.open("link", {.create = true}); }).what(),
                HasSubstr("leads out of clf"));
    client_.remove_file("link");
  }
  EXPECT_EQ(error_of([&] { client_.stat(std::string("moved\0x", 7)); }).code(), Code::bad_name);

  EXPECT_EQ(client_.stat("/moved").size, 100);
  EXPECT_EQ(harness::read_file(outside), "untouched");
  EXPECT_EQ(harness::read_file(key).size(), 65);
  for (const auto& entry : fs::recursive_directory_iterator(service_.scratch().path())) {
    EXPECT_THAT(entry.path().filename().string(), Not(testing::AnyOf("moved", "escaped", "link")));
  }
}

TEST_F(Security, TheKeyIsInItsFileAlone) {
  const Key key = read_key(service_.config_path());
  const auto keyless =
      testing::AllOf(Not(HasSubstr(key.to_hex().substr(0, 16))),
                     Not(HasSubstr(std::string(key.bytes.begin(), key.bytes.end()))));
  const std::string stranger = service_.scratch() / "clf.conf";
  fs::copy_file(service_.config_path(), stranger);
  for (const std::string& text : {key.to_hex().substr(0, 63), key.to_hex() + "x",
                                  key.to_hex().substr(0, 32) + std::string(32, '0')}) {
    harness::write_file(service_.scratch() / "clf.key", text);
    const auto refused = service_.clf({"ls"}, {.environment = {{"CLF_CONFIG", stranger}}});
    EXPECT_THAT(refused.err, testing::AllOf(HasSubstr("key"), keyless));
  }
  const std::string data = service_.data_directory();
  for (const std::vector<std::string>& command :
       {std::vector<std::string>{"status", "--data", data, "--json"},
        {"doctor", "--data", data},
        {"run", "--data", data, "-n", "1", "env"}}) {
    const auto outcome = service_.clf(command);
    EXPECT_THAT(outcome.out, Not(testing::IsEmpty())) << outcome;
    EXPECT_THAT(outcome.out + outcome.err, keyless);
  }
  for (const harness::Daemon& daemon : service_.daemons()) {
    const auto shown = harness::run({"cat", fmt::format("/proc/{}/cmdline", daemon.pid),
                                     fmt::format("/proc/{}/environ", daemon.pid)});
    EXPECT_THAT(shown.out, testing::AllOf(HasSubstr("--role"), keyless));
  }
  for (const auto& entry : fs::recursive_directory_iterator(data)) {
    if (!entry.is_regular_file() || entry.path().filename() == "clf.key") continue;
    EXPECT_TRUE(testing::Matches(keyless)(harness::read_file(entry.path()))) << entry.path();
  }
  EXPECT_EQ(fs::status(data).permissions(), fs::perms::owner_all);
}

TEST_F(Security, AClientsTextCannotForgeALineOfTheLog) {
  // The manager logs that it cannot reach a server, by the address that the server gave.
  File(std::make_shared<Client>(service_.config_path()), client_.open("f", {.create = true}), {})
      .resize(1);
  const auto connection = connect(manager(), read_key(service_.config_path()), {});
  connection->send(encode_request(JoinRequest{{}, {0, "x\n[forged] \x1b[2J\r\\", 1}}));
  while (client_.members().at(0).incarnation != 1) ASSERT_LT(Deadline::clock::now(), deadline_);
  client_.remove_file("f");
  client_.await_reclaim();
  EXPECT_THAT(log_of("metadata"), testing::AllOf(HasSubstr(R"(x\x0a[forged] \x1b[2J\x0d\x5c)"),
                                                 Not(HasSubstr("\n[forged]"))));
}

TEST_F(Security, StrangersCannotFloodTheLog) {
  for (int i = 0; i < 400; ++i) answer_to(manager(), Bytes(4));
  const std::string log = log_of("metadata");
  EXPECT_THAT(log, HasSubstr("left out"));
  EXPECT_LT(std::ranges::count(log, '\n'), 400);
}

}  // namespace
}  // namespace clf::test
