// Verbs connections on a device: limits, what each end can reach, and what a failure leaves.
#include <thread>

#include "rdma_transport/verbs/access_pins.hpp"
#include "rdma_transport/verbs/work_list.hpp"
#include "tests/rdma_transport/mapping.hpp"
#include "tests/rdma_transport/processes.hpp"
#include "tests/rdma_transport/verbs/bare_client.hpp"

namespace clf::testing {
namespace {

Way verbs(RdmaMethod method = RdmaMethod::automatic) {
  return {Transport::verbs, {.rdma_method = method}};
}

// Sends `source`, fetches it into `target`, and waits until the daemon has the client's counts.
void there_and_back(Channel& channel, const Memory& source, const Memory& target) {
  channel.send(echo_request(source.size()), source, 0);
  next_message(channel);
  channel.fetch(target, in_good_time());
  channel.send(echo_request(0));
  next_message(channel);
}

TEST(RdmaVerbs, EachMethodMovesListsLongerThanTheDeviceAndItsQueueAllow) {
  constexpr int64_t pieces = 6000;
  const RdmaPort& port = Device::open({}).port();
  const auto lists = [](int elements) { return (pieces - 1) / std::min(elements, 64) + 1; };
  const Mapping source(pieces * 100);
  source.fill(1);
  for (const auto& [method, requests, copied] :
       {std::tuple(RdmaMethod::pack, int64_t{2 * 4}, 2 * pieces * 40),
        {RdmaMethod::automatic, 2 * 4, 2 * pieces * 40},
        {RdmaMethod::gather, lists(port.max_elements) + lists(port.max_read_elements), 0},
        {RdmaMethod::pieces, 2 * pieces, 0}}) {
    const Service service;
    const Echo echo(service, verbs(method), mib);
    const Mapping target(pieces * 50);
    there_and_back(*echo.ends.channel, source.rows(40, 100), target.rows(40, 50));
    EXPECT_TRUE(same(packed(target.rows(40, 50)), packed(source.rows(40, 100))));
    EXPECT_EQ(service.counter("client_work_requests"), requests);
    EXPECT_EQ(service.counter("client_copied_bytes"), copied);
  }
}

TEST(RdmaVerbs, APayloadAboveTheMessageLimitIsSplit) {
  // Soft-RoCE allows 8 MiB. Real devices allow more than a test should move.
  const int64_t limit = Device::open({}).port().max_message;
  const int64_t size = 8 * mib + 4097;
  const Service service;
  const Echo echo(service, verbs(), size);
  const Bytes source = random_bytes(size, 2);
  Bytes target(size);
  there_and_back(*echo.ends.channel, memory_of(source), memory_of(target));
  EXPECT_TRUE(same(target, source));
  EXPECT_EQ(service.counter("client_work_requests"), 2 * ((size - 1) / limit + 1));
  EXPECT_EQ(service.counter("client_copied_bytes"), 0);
}

TEST(RdmaVerbs, AGroupAboveTheRegionLimitIsRegisteredInPartsAsTheyAreNeeded) {
  const int64_t limit = 16 * page_size();
  const Mapping buffer(40 * page_size());
  AccessPins pins(Device::open({}).pin_cache(), {.max_region = limit}, buffer.whole(), true);
  ClientCounts counts;
  EXPECT_EQ(pins.region_at(buffer.address(2 * limit), counts)->pages,
            (AddressRange{buffer.address(2 * limit), buffer.address(40 * page_size())}));
  EXPECT_EQ(counts[ClientCount::registrations], 1);
  const auto list = make_work_list(
      buffer.whole(), {8, mib}, [&](uintptr_t address) { return pins.region_at(address, counts); });
  EXPECT_EQ(list.value().elements.size(), 3);
  EXPECT_EQ(counts[ClientCount::registrations], 3);
}

TEST(RdmaVerbs, WhereATargetNamesBytesTwiceTheLaterWin) {
  const Echo echo(Service(), verbs(RdmaMethod::gather), mib);
  const Bytes source = random_bytes(256 * kib, 3);
  const FallsSet backwards = FallsSet::segment(0, 64 * kib).repeated(144 * kib, -48 * kib, 4);
  Bytes target(256 * kib);
  Bytes model(256 * kib);
  scatter(Memory::at(model.data(), backwards), 0, source);
  there_and_back(*echo.ends.channel, memory_of(source), Memory::at(target.data(), backwards));
  EXPECT_TRUE(same(target, model));
}

TEST(RdmaVerbs, AFailedReadLeavesTheBufferAloneOnceItHasReturned) {
  constexpr int64_t size = 4 * mib;
  for (const bool daemon_stays : {true, false}) {
    Connection ends = Service().open(verbs(), size);
    std::ranges::fill(ends.request_room({0, size}), std::byte{1});
    ends.peer->send({}, ends.peer->staging());
    next_message(*ends.channel);
    if (!daemon_stays) ends.peer.reset();
    Bytes target(size);
    try {
      ends.channel->fetch(memory_of(target),
                          daemon_stays ? Deadline::clock::now() : in_good_time());
      EXPECT_TRUE(daemon_stays && same(target, Bytes(size, std::byte{1})));
    } catch (const Error& error) {
      EXPECT_EQ(error.code(), daemon_stays ? Code::timed_out : Code::unreachable);
      EXPECT_THROW(ends.channel->send({}), Error);
    }
    std::ranges::fill(target, std::byte{0});
    std::this_thread::sleep_for(100ms);
    EXPECT_TRUE(same(target, Bytes(size)));
  }
}

// Posts one RDMA request, and tells whether it succeeded.
bool reaches(FrameQueue& frames, ibv_wr_opcode opcode, ibv_sge local, uint64_t address,
             uint32_t key) {
  QueuePair& queues = frames.queues();
  ibv_send_wr request{.sg_list = &local, .num_sge = 1, .opcode = opcode};
  request.wr.rdma = {address, key};
  queues.post({&request, 1});
  while (!queues.failed() && queues.completed() < queues.posted()) {
    if (!frames.sleep(QueuePair::Wake::on_completions, in_good_time()))
      throw Error(Code::timed_out, "the request was neither served nor refused");
  }
  return queues.completed() == queues.posted();
}

TEST(RdmaVerbs, AClientReachesItsOwnStagingAreaAndNothingElse) {
  const Service service;
  BareClient other(service);
  const auto other_peer = other.connect();
  other.post({}, {0, min_staging_size}, FrameKind::room);
  next_message(*other_peer);
  std::ranges::fill(other_peer->staging(), std::byte{7});
  const PinnedBuffer local(other.device.client_domain(), 8);
  const ibv_sge word = local.element(local.bytes());
  for (const ibv_wr_opcode opcode : {IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ}) {
    const auto attempt = [&](int64_t offset, bool others_area, bool others_key) {
      BareClient client(service);
      const auto peer = client.connect();
      return reaches(client.frames, opcode, word,
                     (others_area ? other : client).remote.area.address + offset,
                     decode_remote_key((others_key ? other : client).remote.area.key));
    };
    EXPECT_TRUE(attempt(min_staging_size - 8, false, false));
    EXPECT_FALSE(attempt(min_staging_size - 7, false, false));
    EXPECT_FALSE(attempt(-1, false, false));
    EXPECT_FALSE(attempt(0, true, false));
    EXPECT_FALSE(attempt(0, true, true));
  }
  EXPECT_TRUE(same(local.bytes(), Bytes(8)));
  EXPECT_TRUE(same(other_peer->staging(), Bytes(min_staging_size, std::byte{7})));
  EXPECT_TRUE(reaches(other.frames, IBV_WR_RDMA_READ, word, other.remote.area.address,
                      decode_remote_key(other.remote.area.key)));
}

TEST(RdmaVerbs, TheKeyOfAReturnedAreaReachesNothing) {
  const Service service;
  for (const ibv_wr_opcode opcode : {IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ}) {
    BareClient client(service);
    const auto peer = client.connect();
    // Returns when the daemon has served the message.
    const auto want = [&](uint64_t size) {
      ByteWriter message;
      message.put_unsigned(size);
      client.post(message.take(), {}, FrameKind::staging);
      client.post({}, {}, FrameKind::payload);
      next_message(*peer);
    };
    want(mib);
    std::optional<FrameQueue::Incoming> answer;
    while (!(answer = client.frames.take()))
      ASSERT_TRUE(client.frames.sleep(QueuePair::Wake::on_messages, in_good_time()));
    ByteReader reader(answer->frame.value().message);
    const RemoteArea lent = RemoteArea::decode(reader);
    const PinnedBuffer local(client.device.client_domain(), 8);
    const auto reaches_lent = [&] {
      return reaches(client.frames, opcode, local.element(local.bytes()), lent.address + mib - 8,
                     decode_remote_key(lent.key));
    };
    EXPECT_TRUE(reaches_lent());
    want(0);
    EXPECT_FALSE(reaches_lent());
  }
}

TEST(RdmaVerbs, ADaemonReachesNeitherTheBuffersOfAGroupNorItsGaps) {
  Device& device = Device::open({});
  const Mapping array(64 * page_size());
  const auto domain = device.make_domain();
  const PinnedBuffer area(*domain, mib, PinnedBuffer::Use::staging);
  std::ranges::fill(area.bytes(), std::byte{1});
  for (const int64_t offset : {int64_t{0}, page_size()}) {
    // The test plays a daemon.
    const Key key = Key::generate();
    const ListeningSocket listening("127.0.0.1:0");
    auto client = in_background(
        [&] { return connect(listening.address(), key, verbs(RdmaMethod::gather).options()); });
    Stream stream(listening.accept().value().socket);
    authenticate_as_daemon(stream.socket(), key, in_good_time());
    read_message(stream);
    FrameQueue frames(*domain, {.port = device.port().number, .sends = 16, .serves_rdma = true});
    frames.watch(stream.socket());
    CmListener cm_listener(device.port(), 1);
    ByteWriter answer;
    answer.put_unsigned(0);
    const RemoteArea remote{mib, area.element(area.bytes()).addr,
                            encode_remote_key(area.remote_key())};
    answer.put_bytes(VerbsDaemonParams{cm_listener.connect_info(), remote, mib}.encode());
    write_frame(stream, answer.take());
    cm_listener.accept(frames.queues(), {stream.socket(), in_good_time()});
    read_message(stream);
    const auto channel = client.get();
    channel->acquire_staging(mib, in_good_time());

    const Memory rows = array.rows(page_size(), 2 * page_size());
    size_t sent = 0;
    ASSERT_TRUE(
        frames.post(FrameQueue::make_head(encode_header(0, {0, rows.size()}), 0), {}, {}, sent));
    next_message(*channel);
    channel->fetch(rows, in_good_time());
    std::ranges::fill(array.bytes(), std::byte{0});

    const RegionPtr group = device.pin_cache().find(array.address(offset), true);
    ASSERT_TRUE(group);
    EXPECT_FALSE(reaches(frames, IBV_WR_RDMA_WRITE, area.element(area.bytes().first(8)),
                         array.address(offset),
                         static_cast<ibv_mr*>(group->registration.get())->rkey));
    EXPECT_TRUE(same(array.bytes(), Bytes(array.bytes().size())));
  }
}

TEST(RdmaVerbs, OnlyTheClientWithTheSecretConnectsAndThenNothingListens) {
  const Service service;
  BareClient client(service);
  const auto dial = [&](const ConnectInfo& connect_info) {
    QueuePair stranger(client.device.client_domain(),
                       {.port = client.device.port().number, .sends = 1, .receives = 1});
    client.dial(connect_info, stranger);
  };
  ConnectInfo wrong = client.remote.connect_info;
  wrong.secret.back() ^= 1;
  EXPECT_THAT([&] { dial(wrong); }, fails_with(Code::unreachable, "REJECTED"));
  const auto peer = client.connect();
  // Status 8 is the connection manager's word for a port on which nobody listens.
  EXPECT_THAT([&] { dial(client.remote.connect_info); },
              fails_with(Code::unreachable, "REJECTED (status 8)"));
}

TEST(RdmaVerbs, ADeviceOrPortThatIsNotThereIsNamed) {
  const RdmaPort port = choose_rdma_port(rdma_ports(), {});
  const TransportSettings named{.rdma_device = port.device, .rdma_port = port.number};
  expect_round_trip(
      *Echo(Service({.settings = named}), {Transport::verbs, named}, mib).ends.channel);
  EXPECT_THAT([] { choose_rdma_port(rdma_ports(), {.rdma_port = 99}); },
              fails_with(Code::unsupported, "rdma_port 99"));
  const Service service({.settings = {.rdma_device = "absent0"}});
  EXPECT_THAT([&] { service.open(verbs(), mib); }, fails_with(Code::unsupported, "at the daemon"));
}

TEST(RdmaVerbs, PastTheDaemonsBoundItIsRefusedAndAutomaticStaysOnTcp) {
  constexpr int64_t bound = 512 * kib;
  const Service service({.settings = {.registered_memory = bound}});
  Child client([&] {
    // As on another host, there is no shared memory.
    ASSERT_TRUE(enter_new_ipc_namespace());
    const auto open = [&](const Way& way) {
      return connect(service.listener->address(), service.key, way.options());
    };
    const std::array channels{open(Transport::automatic), open(Transport::automatic),
                              open(Transport::automatic)};
    EXPECT_EQ(channels[0]->transport(), Transport::verbs);
    EXPECT_EQ(channels[1]->transport(), Transport::verbs);
    EXPECT_EQ(channels[2]->transport(), Transport::tcp);
    EXPECT_THAT([&] { open(verbs()); }, fails_with(Code::limit, "registered_memory"));
  });
  const std::array peers{service.admit(), service.admit(), service.admit()};
  EXPECT_THROW(service.admit(), Error);
  EXPECT_THAT(service.counter("registered_bytes"),
              ::testing::AllOf(::testing::Gt(bound / 2), ::testing::Le(bound)));
  EXPECT_EQ(client.wait(), 0);
}

TEST(RdmaVerbs, AnEndTakesTwoDescriptorsAndLeavesNone) {
  const Service service;
  service.open(verbs(), mib);  // The device stays open.
  const std::set<int> before = open_descriptors();
  {
    const Connection ends = service.open(verbs(), mib);
    const std::set<int> open = open_descriptors();
    EXPECT_EQ(open.size(), before.size() + 4);
    for (const int number : open)
      EXPECT_TRUE(before.contains(number) || fcntl(number, F_GETFD) == FD_CLOEXEC);
  }
  EXPECT_EQ(open_descriptors(), before);
}

TEST(RdmaVerbs, AKilledClientDoesNotDisturbOneThatIsTransferring) {
  const Service service;
  const Echo bystander(service, verbs(), mib);
  const int64_t registered = service.counter("registered_bytes");
  Child victim([&] {
    const auto channel = connect(service.listener->address(), service.key, verbs().options());
    while (true) expect_round_trip(*channel, 4 * mib);
  });
  auto daemon = in_background([peer = service.admit()]() mutable {
    const auto owned = std::move(peer);
    echo(*owned);
  });
  while (service.counter("client_work_requests") < 3) std::this_thread::sleep_for(1ms);
  auto traffic = in_background([&] {
    for (int round = 0; round < 3; ++round) expect_round_trip(*bystander.ends.channel, mib);
  });
  victim.kill();
  daemon.wait();
  traffic.get();
  EXPECT_EQ(service.counter("registered_bytes"), registered);
}

TEST(RdmaVerbs, AForkedChildLeavesItsParentsConnectionAndBuffersAlone) {
  const Service service;
  Echo echo(service, verbs(), mib);
  const Mapping source(mib);
  const Mapping target(mib);
  there_and_back(*echo.ends.channel, source.whole(), target.whole());
  EXPECT_EQ(Child([&] {
              source.fill(1);
              echo.ends.channel.reset();
              expect_round_trip(*Echo(Service(), verbs(), mib).ends.channel);
            }).wait(),
            0);
  source.fill(2);
  there_and_back(*echo.ends.channel, source.whole(), target.whole());
  EXPECT_TRUE(same(target.bytes(), random_bytes(mib, 2)));
}

}  // namespace
}  // namespace clf::testing
