// What each end does with wrong keys, bad bytes, silence and misuse.
#include <malloc.h>
#include <sys/shm.h>

#include <array>

#include "base/ids.hpp"
#include "rdma_transport/handshake.hpp"
#include "rdma_transport/negotiation.hpp"
#include "rdma_transport/ucx/segments.hpp"
#include "rdma_transport/ucx/shared_memory.hpp"
#include "tests/rdma_transport/verbs/bare_client.hpp"

namespace clf::testing {
namespace {

class Refusal : public OverEachBackend {};
INSTANTIATE_TEST_SUITE_P(, Refusal, each_backend, backend_name);
INSTANTIATE_TEST_SUITE_P(Rdma, Refusal, each_rdma_backend, backend_name);

// As handshake.hpp specifies them.
constexpr size_t greeting_size = 40;
constexpr size_t proof_size = 32;

Bytes greeting(const std::string& magic, char version) {
  return text(magic + version + std::string(3, '\0') + std::string(32, 'n'));
}

Socket dial(const Service& service) {
  return Socket::connect(service.listener->address(), in_good_time());
}

Bytes read(const Socket& socket, size_t size) {
  Bytes bytes(size);
  socket.read_all(bytes, in_good_time());
  return bytes;
}

void write(const Socket& socket, ByteSpan bytes) {
  socket.write_all(bytes, in_good_time());
}

// A real client, connecting to a socket on which the test plays the daemon.
struct MockDaemon {
  explicit MockDaemon(const Key& key, const ConnectOptions& options = {})
      : client(in_background([=, this] { return connect(listening.address(), key, options); })),
        stream(listening.accept().value().socket) {}

  const Socket& socket() const { return stream.socket(); }
  DaemonTerms negotiate() {
    return negotiate_as_daemon(
        stream, resources, [](int /*count*/) {}, in_good_time());
  }
  auto connecting() {
    return [this] { client.get(); };
  }

  DaemonResources resources;
  ListeningSocket listening{"127.0.0.1:0"};
  std::future<std::unique_ptr<Channel>> client;
  Stream stream;
};

// A real peer, on whose connection the test plays a client that holds the key.
struct MockClient {
  MockClient(const Service& service, const Way& way) {
    if (way.transport == Transport::verbs) {
      bare = std::make_unique<BareClient>(service);
      peer = bare->connect();
      return;
    }
    stream = std::make_unique<Stream>(dial(service));
    auto admitted = service.admit_in_background();
    authenticate_as_client(stream->socket(), service.key, in_good_time());
    negotiate_as_client(*stream, way.options(), in_good_time());
    peer = admitted.get();
  }

  const Socket& socket() const { return (bare ? bare->stream : *stream).socket(); }

  // A header with any numbers in it, and the start of the message.
  void write_header(uint64_t message_size, uint64_t offset, uint64_t payload_size,
                    ByteSpan start = {}) const {
    FrameQueue::Head head = FrameQueue::make_head({}, 0);
    auto* next = head.header.begin();
    for (const uint64_t field : {message_size, offset, payload_size}) {
      for (int shift = 0; shift < 64; shift += 8) *next++ = static_cast<std::byte>(field >> shift);
    }
    if (!bare) {
      write(socket(), head.header);
      return write(socket(), start);
    }
    size_t sent = 0;
    EXPECT_TRUE(bare->frames.post(head, start, {}, sent));
    while (bare->frames.queues().completed() == 0)
      ASSERT_TRUE(bare->frames.sleep(QueuePair::Wake::on_completions, in_good_time()));
  }

  std::unique_ptr<Stream> stream;
  std::unique_ptr<BareClient> bare;
  std::unique_ptr<Peer> peer;
};

TEST(Key, SurvivesHexAndDiffersEachTime) {
  const Key key = Key::generate();
  EXPECT_EQ(Key::from_hex(key.to_hex()).bytes, key.bytes);
  EXPECT_NE(Key::generate().bytes, key.bytes);
  EXPECT_EQ(Key::from_hex("aB" + std::string(62, '0')).bytes, Key{{0xab}}.bytes);
  EXPECT_NE(random_id(), random_id());
}

TEST(Key, AnythingBut64HexDigitsIsRefused) {
  const std::string digits(62, '7');
  for (const std::string& bad :
       {std::string(), digits, digits + "7", digits + "7g", digits + " \n", digits + "777"})
    EXPECT_THAT([&] { Key::from_hex(bad); }, fails_with(Code::invalid_argument, "64 hex"));
}

TEST(TransportName, IsParsedInAnyCaseAndOthersListTheChoices) {
  EXPECT_EQ(parse_transport("Auto"), Transport::automatic);
  EXPECT_EQ(parse_transport("tcp"), Transport::tcp);
  EXPECT_EQ(parse_transport("UCX"), Transport::ucx);
  EXPECT_EQ(to_string(Transport::automatic), "auto");
  EXPECT_EQ(parse_transport("Verbs"), Transport::verbs);
  EXPECT_THAT([] { parse_transport("tc"); },
              fails_with(Code::invalid_argument, "auto, tcp, ucx or verbs"));
}

TEST(Address, MustBeHostAndPort) {
  for (const char* bad :
       {"", "127.0.0.1", "127.0.0.1:", ":1", "127.0.0.1:65536", "127.0.0.1:-1", "127.0.0.1:1x"})
    EXPECT_THAT([&] { listen({}, {bad}); }, fails_with(Code::invalid_argument, "host:port")) << bad;
}

TEST(Address, IsRefusedWhileInUseAndFreeAtOnceAfterwards) {
  Service first({.address = "localhost:0"});
  const std::string address = first.listener->address();
  EXPECT_THAT(address, ::testing::StartsWith("localhost:"));
  first.open(Transport::tcp, 0);
  first.listener.reset();
  EXPECT_EQ(Service({address}).listener->address(), address);

  const Service numeric;
  EXPECT_THAT([&] { listen({}, {numeric.listener->address()}); }, fails_with(Code::io, "in use"));
}

TEST(Handshake, AStoppedListenerRefusesTheConnection) {
  const Service service;
  service.listener->interrupt();
  EXPECT_EQ(service.listener->accept(), nullptr);
  EXPECT_THAT([&] { connect(service.listener->address(), service.key, {}); },
              fails_with(Code::unreachable, "refused"));
}

TEST_P(Refusal, AWrongKeyIsNamedAtBothEnds) {
  const Service service;
  auto peer = service.admit_in_background();
  EXPECT_THAT([&] { connect(service.listener->address(), Key::generate(), GetParam().options()); },
              fails_with(Code::access_denied, "wrong key"));
  EXPECT_THAT([&] { peer.get(); }, fails_with(Code::access_denied, "wrong key"));
}

TEST(Handshake, ARecordedOneFailsAtBothEnds) {
  const Service service;
  MockDaemon relay(service.key);
  auto relayed = service.admit_in_background();
  std::vector<Bytes> recorded;
  {
    const Socket daemon = dial(service);
    for (const size_t size : {greeting_size, proof_size}) {
      write(daemon, recorded.emplace_back(read(relay.socket(), size)));
      write(relay.socket(), recorded.emplace_back(read(daemon, size)));
    }
    read(relay.socket(), 1);  // The client goes on, so the recording is of a good handshake.
  }
  relayed.wait();

  const Socket replay = dial(service);
  write(replay, recorded[0]);
  write(replay, recorded[2]);
  EXPECT_THAT([&] { service.admit(); }, fails_with(Code::access_denied, "wrong key"));
  read(replay, greeting_size);
  EXPECT_EQ(read(replay, proof_size), Bytes(proof_size));

  MockDaemon daemon(service.key);
  write(daemon.socket(), recorded[1]);
  write(daemon.socket(), recorded[3]);
  EXPECT_THAT(daemon.connecting(), fails_with(Code::access_denied, "wrong key"));
}

TEST(Handshake, AClientRefusesItsOwnNonceAndProof) {
  MockDaemon mirror(Key::generate());
  Bytes reflected = read(mirror.socket(), greeting_size);
  reflected[3] = std::byte{'!'};
  write(mirror.socket(), reflected);
  write(mirror.socket(), read(mirror.socket(), proof_size));
  EXPECT_THAT(mirror.connecting(), fails_with(Code::access_denied, "wrong key"));
}

TEST(Handshake, AnotherProtocolIsRefusedAtBothEnds) {
  const Service service;
  const Socket client = dial(service);
  write(client, text("GET / HTTP/1.0\r\n\r\n"));
  EXPECT_THAT([&] { service.admit(); }, fails_with(Code::malformed, "not a clf client"));

  MockDaemon daemon(service.key);
  write(daemon.socket(), text("220 ready\r\n"));
  EXPECT_THAT(daemon.connecting(), fails_with(Code::malformed, "not a clf daemon"));
}

TEST(Handshake, AnotherVersionIsRefusedByNumberAtBothEnds) {
  const Service service;
  const Socket client = dial(service);
  write(client, ByteSpan(greeting("clf?", 1)).first(8));
  EXPECT_THAT([&] { service.admit(); },
              fails_with(Code::unsupported, "client speaks protocol version 1"));
  EXPECT_TRUE(same(read(client, 8), ByteSpan(greeting("clf!", wire_version)).first(8)));

  MockDaemon daemon(service.key);
  write(daemon.socket(), greeting("clf!", 1));
  EXPECT_THAT(daemon.connecting(),
              fails_with(Code::unsupported, "daemon speaks protocol version 1"));
}

TEST(Handshake, SilenceTimesOutAtBothEnds) {
  const Service service({.handshake_timeout = 30ms});
  for (const size_t said : {size_t{0}, size_t{5}, greeting_size}) {
    const Socket client = dial(service);
    write(client, ByteSpan(greeting("clf?", wire_version)).first(said));
    EXPECT_THAT([&] { service.admit(); }, fails_with(Code::timed_out, "timed out"));
  }
  EXPECT_THAT([&] { connect(service.listener->address(), service.key, {.timeout = 30ms}); },
              fails_with(Code::timed_out, "timed out"));
}

TEST(Handshake, NothingIsReceivedWithoutIt) {
  const Service service;
  const Socket client = dial(service);
  write(client, encode_header(0, {}));
  EXPECT_THAT([&] { service.listener->accept()->receive(); },
              fails_with(Code::access_denied, "not authenticated"));
}

TEST(Negotiation, GarbageFromAKeyHolderIsRefused) {
  const Service service;
  for (int size = 0; size < 40; ++size) {
    auto peer = service.admit_in_background();
    Stream stream(dial(service));
    authenticate_as_client(stream.socket(), service.key, in_good_time());
    write_frame(stream, random_bytes(size, size));
    EXPECT_THAT([&] { peer.get(); }, fails_with(Code::malformed, "")) << size;
  }
}

TEST_P(Refusal, APayloadOutsideTheStagingAreaNeverTouchesIt) {
  // A connection over a fabric starts with its own small area.
  const uint64_t end = GetParam().by_rdma() ? min_staging_size : max_staging_size;
  constexpr uint64_t huge = std::numeric_limits<int64_t>::max();
  const Service service;
  for (const auto& [offset, size] : std::to_array<std::pair<uint64_t, uint64_t>>({{end, 1},
                                                                                  {end - 1, 2},
                                                                                  {0, end + 1},
                                                                                  {end + 1, 0},
                                                                                  {-1, 2},
                                                                                  {2, -1},
                                                                                  {huge, huge},
                                                                                  {huge + 1, 1}})) {
    const MockClient client(service, GetParam());
    client.write_header(0, offset, size);
    write(client.socket(), text("payload"));
    EXPECT_THAT([&] { client.peer->receive(); },
                fails_with(Code::malformed, "outside the staging"));
    EXPECT_TRUE(client.peer->staging().empty());
  }
}

TEST_P(Refusal, AClientRefusesAPayloadOutsideTheStagingArea) {
  const Key key = Key::generate();
  MockDaemon daemon(key, GetParam().options());
  authenticate_as_daemon(daemon.socket(), key, in_good_time());
  const DaemonTerms terms = daemon.negotiate();
  const auto channel = daemon.client.get();
  channel->acquire_staging(100, in_good_time());
  // It lies in the daemon's memory, but not in the part that the client has acquired.
  const Extent beyond{100, 1};
  if (FrameCarrier* carrier = terms.staging->carrier()) {
    carrier->write_frame(encode_header(0, beyond), {}, {}, 60s);
  } else {
    write_frame(daemon.stream, {}, beyond);
  }
  EXPECT_THAT([&] { next_message(*channel); }, fails_with(Code::malformed, "outside the staging"));
}

TEST_P(Refusal, AFrameOfAnUnknownKindAndGarbageAboutStagingAreRefused) {
  const Service service;
  const auto size_and_kind = [](uint64_t size, uint64_t kind) { return size | kind << 32; };
  const MockClient unknown(service, GetParam());
  unknown.write_header(size_and_kind(0, 3), 0, 0);
  EXPECT_THAT([&] { unknown.peer->receive(); }, fails_with(Code::malformed, "unknown kind"));
  const MockClient garbage(service, GetParam());
  garbage.write_header(size_and_kind(20, 2), 0, 0, Bytes(20, std::byte{0x7f}));
  EXPECT_THAT([&] { garbage.peer->receive(); }, fails_with(Code::malformed, ""));
}

TEST_P(Refusal, AMessageAboveTheLimitIsRefused) {
  const MockClient client(Service(), GetParam());
  client.write_header(max_message_size + 1, 0, 0);
  EXPECT_THAT([&] { client.peer->receive(); }, fails_with(Code::limit, "above the limit"));
}

TEST_P(Refusal, AClaimedSizeIsNotAllocatedBeforeItsBytesArrive) {
  const auto allocated = [] {
    return static_cast<int64_t>(mallinfo2().hblkhd + mallinfo2().uordblks);
  };
  const MockClient client(Service(), GetParam());
  client.write_header(max_message_size, 0, 0, Bytes(100));
  client.socket().shut_down();
  const int64_t before = allocated();
  EXPECT_FALSE(client.peer->receive());
  EXPECT_LT(allocated() - before, mib);
}

TEST_P(Refusal, AClientThatFallsSilentInALargeMessageGivesWayToOneThatWaits) {
  const Service service({.message_budget = mib, .message_grace = 50ms});
  const MockClient silent(service, GetParam());
  silent.write_header(mib, 0, 0, Bytes(100));
  auto dropped = in_background([&] { return silent.peer->receive(); });
  const Echo other(service, GetParam(), 100);
  // The first ones may be ahead of the silent client.
  while (dropped.wait_for(1ms) != std::future_status::ready) {
    const Bytes large = echo_request(0, Bytes(small_message_size));
    other.ends.channel->send(large);
    EXPECT_TRUE(same(next_message(*other.ends.channel), large));
  }
  EXPECT_FALSE(dropped.get());
}

TEST(Negotiation, AClientThatIsTurnedAwayHearsTheCauseOnlyIfItHoldsTheKey) {
  const Service service;
  const auto rejected = [&](const Key& key) {
    return [&service, key] {
      const auto daemon = in_background([&] { service.listener->accept()->reject("it is full"); });
      connect(service.listener->address(), key, {.payloads = true});
    };
  };
  EXPECT_THAT(rejected(service.key), fails_with(Code::limit, "it is full"));
  EXPECT_THAT(rejected(Key::generate()), fails_with(Code::access_denied, "wrong key"));
}

TEST(Negotiation, AClientRefusesAnOversizedAnswerAndAnOversizedReply) {
  const Key key = Key::generate();
  MockDaemon early(key);
  authenticate_as_daemon(early.socket(), key, in_good_time());
  write(early.socket(), encode_header(mib, {}));
  EXPECT_THAT(early.connecting(), fails_with(Code::malformed, "1048576 bytes"));

  MockDaemon late(key);
  authenticate_as_daemon(late.socket(), key, in_good_time());
  late.negotiate();
  write(late.socket(), Bytes(sizeof(FrameHeader), std::byte{0x7f}));
  EXPECT_THAT([&] { next_message(*late.client.get()); },
              fails_with(Code::limit, "above the limit"));
}

TEST_P(Refusal, CallersCannotNameMemoryOutsideTheStagingArea) {
  const Connection ends = Service().open(GetParam(), 100);
  const Bytes bytes(10);
  const auto outside = fails_with(Code::invalid_argument, "outside the staging");
  EXPECT_THAT([&] { ends.channel->send({}, memory_of(bytes), 91); }, outside);
  EXPECT_THAT([&] { ends.channel->send({}, memory_of(bytes), -1); }, outside);
  EXPECT_THAT([&] { ends.channel->send_with_room({}, {91, 10}); }, outside);
  EXPECT_THAT([&] { ends.peer->send({}, bytes); }, outside);
  EXPECT_THAT([&] { ends.acquire(100); }, fails_with(Code::invalid_argument, "one staging area"));
  ends.channel->release_staging();
  EXPECT_THAT([&] { ends.channel->send({}, memory_of(bytes), 0); }, outside);
}

TEST_P(Refusal, APayloadMustBeFetchedAtItsOwnSize) {
  const Connection ends = Service().open(GetParam(), 100);
  ends.peer->send({}, ends.request_room({0, 100}).first(10));
  next_message(*ends.channel);
  Bytes target(9);
  EXPECT_THAT([&] { ends.channel->fetch(memory_of(target), in_good_time()); },
              fails_with(Code::malformed, "10 bytes, not 9"));
  EXPECT_THAT([&] { ends.channel->receive(); }, fails_with(Code::malformed, "not expected"));
}

TEST(Fetch, GivesUpOnADaemonThatStopsInMidPayload) {
  const Key key = Key::generate();
  MockDaemon daemon(key, {Transport::tcp, true});
  authenticate_as_daemon(daemon.socket(), key, in_good_time());
  daemon.negotiate();
  write_frame(daemon.stream, {}, {0, 100}, Bytes(50));
  const auto channel = daemon.client.get();
  channel->acquire_staging(100, in_good_time());
  next_message(*channel);
  Bytes target(100);
  EXPECT_THAT([&] { channel->fetch(memory_of(target), Deadline::clock::now() + 20ms); },
              fails_with(Code::timed_out, "timed out"));
}

TEST(Ucx, ADaemonSharesNoMemoryWithAClientOnAnotherHost) {
  EXPECT_THAT([&] { allocate_shared(text("elsewhere")); },
              fails_with(Code::unsupported, "another host"));
}

TEST(Ucx, ADaemonRefusesASegmentWithAnotherCookieOrSizeAndOneThatIsGone) {
  const Service service;
  const auto use = [&](SegmentName name) {
    return [&service, name] {
      const MockClient client(service, Transport::ucx);
      write_frame(*client.stream, name.encode(), {}, {}, FrameKind::staging);
      write_frame(*client.stream, {}, {0, 1});
      next_message(*client.peer);
    };
  };
  const Segment segment(geteuid());
  EXPECT_NO_THROW(use(segment.name())());
  const auto another = fails_with(Code::unsupported, "not on the daemon's host");
  EXPECT_THAT(use({segment.name().id, segment.name().cookie ^ 1}), another);
  const int small = shmget(IPC_PRIVATE, 4 * kib, 0600);
  EXPECT_THAT(use({small, 0}), another);
  shmctl(small, IPC_RMID, nullptr);
  EXPECT_THAT(use({small, 0}), fails_with(Code::unsupported, "cannot reach the client's shared"));
  EXPECT_THAT(use({-1, 0}), fails_with(Code::malformed, "out of range"));
}

// Grants shared memory, and returns when the client has named its segment.
Setup grant_shared_memory(MockDaemon& daemon, const Key& key) {
  authenticate_as_daemon(daemon.socket(), key, in_good_time());
  read_message(daemon.stream);
  ByteWriter grant;
  grant.put_unsigned(0);
  grant.put_bytes(allocate_shared(segment_scope())->description());
  write_frame(daemon.stream, grant.take());
  const Setup setup{daemon.socket(), in_good_time()};
  setup.receive();
  return setup;
}

TEST(Ucx, ADaemonThatDiesAfterItsGrantIsUnreachable) {
  const Key key = Key::generate();
  MockDaemon daemon(key, {Transport::ucx, true});
  grant_shared_memory(daemon, key);
  daemon.socket().shut_down();
  EXPECT_THAT([&] { daemon.client.get(); }, fails_with(Code::unreachable, "connection"));
}

// After a fallback, the late verdict would pass for the answer to the next proposal.
TEST(Ucx, AutomaticWaitsForAVerdictLongerThanForAFabric) {
  const Key key = Key::generate();
  MockDaemon daemon(key, {Transport::automatic, true});
  const auto setup = grant_shared_memory(daemon, key);
  std::this_thread::sleep_for(std::chrono::seconds(5));
  setup.send_verdict();
  EXPECT_EQ(daemon.client.get()->transport(), Transport::ucx);
}

TEST(Ucx, AutomaticFallsBackWhenTheDaemonCannotMapTheSegment) {
  const Key key = Key::generate();
  MockDaemon daemon(key, {Transport::automatic, true});
  grant_shared_memory(daemon, key).send_verdict("it is out of reach");
  const DaemonTerms terms = daemon.negotiate();
  EXPECT_NE(terms.backend, &ucx_backend);
  EXPECT_EQ(daemon.client.get()->transport(), terms.backend->transport);
}

}  // namespace
}  // namespace clf::testing
