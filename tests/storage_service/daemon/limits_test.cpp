// What daemons do at the limits of docs/limits.md, and with clients that are silent or slow.
#include <gmock/gmock.h>

#include <future>
#include <list>
#include <thread>

#include "falls_core/builder.hpp"
#include "falls_core/copy.hpp"
#include "falls_core/tiling.hpp"
#include "rdma_transport/handshake.hpp"
#include "rdma_transport/negotiation.hpp"
#include "storage_service/access/access_session.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/rpc/request_memory.hpp"
#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::HasSubstr;

auto refused(const std::string& words) {
  return testing::Throws<Error>(AllOf(testing::Property(&Error::code, Code::limit),
                                      testing::Property(&Error::what, HasSubstr(words))));
}

Link link_to(const std::string& data, const ServerAddress& daemon) {
  return {"the daemon", daemon, read_key(config_path_in(data)), {Transport::tcp, true}, 120s};
}

ServerAddress manager_of(const std::string& data) {
  return {.address = read_config(config_path_in(data)).manager};
}

// Pieces of 1 and 2 bytes in turn, which no FALLS can fold.
FallsSet list_of(int64_t members, int64_t left = 0, int64_t stride = 4) {
  FallsBuilder pieces;
  for (int64_t i = 0; i < members; ++i) pieces.add_segment(left + i * stride, 1 + i % 2);
  return pieces.finish();
}

AccessRequest read_through(const Ticket& file, SubfileProjection projection, Range range,
                           int64_t length) {
  return {.subfile = {file.attributes.id, 0},
          .pad = true,
          .range = range,
          .length = length,
          .projection = 1,
          .description = std::move(projection)};
}

// Writes through the view, and compares what the view and the whole file then give with a model.
void expect_right_bytes(File& file, const FallsSet& pattern, int64_t tiles) {
  const int64_t period = pattern.upper() + 5;
  const View view = file.make_view(0, pattern, period);
  const Bytes data = noise(tiles * pattern.size(), 1);
  file.write(view, 0, Memory::contiguous(data.data(), std::ssize(data)));
  const FallsSet places = pattern.repeated(0, period, tiles);
  Bytes model(places.upper());
  scatter(Memory::at(model.data(), places), 0, data);
  EXPECT_TRUE(contents(file) == model);
  Bytes found(data.size() + 999);
  found.resize(file.read(view, 0, Memory::contiguous(found.data(), std::ssize(found))));
  EXPECT_TRUE(found == data);
}

TEST(Limits, ViewsStillWorkWhenIdleClientsHoldAllRoomForProjections) {
  const Cluster cluster(1);
  const Ticket ticket = cluster.create("f");
  std::list<Link> idle;
  const int64_t members = AccessEngine::projection_memory / 8 / decoded_member_size;
  const AccessRequest request = read_through(ticket, {list_of(members)}, {}, 0);
  while (idle.size() < 8)
    idle.emplace_back(link_to(cluster.data(), ticket.servers[0])).call(request);
  ASSERT_EQ(cluster.counter("declined_descriptions"), 0);

  const FallsSet pattern = list_of(50'000);
  expect_right_bytes(*cluster.open(ticket), pattern, 40);
  const int64_t declined = cluster.counter("declined_descriptions");
  EXPECT_GT(declined, 0);
  const Ticket shared = cluster.create("shared");
  in_parallel(2, [&](int rank) {
    const auto file = cluster.open(shared);
    const View view = file->make_view(2 * rank, pattern, 200'000);
    const Bytes data = noise(3 << 20, rank);
    Bytes found(data.size());
    const Collective writing{1, rank, {2}};
    file->write(view, 0, Memory::contiguous(data.data(), std::ssize(data)), &writing);
    const Collective reading{2, rank, {2}};
    file->read(view, 0, Memory::contiguous(found.data(), std::ssize(found)), &reading);
    EXPECT_TRUE(found == data);
  });
  EXPECT_GT(cluster.counter("merged_windows"), 0);

  // A regular view needs none of that room, and it comes back when the clients go.
  const int64_t before = cluster.counter("declined_descriptions");
  expect_right_bytes(*cluster.open(cluster.create("regular")), list_of(2), 500'000);
  const int64_t connections = cluster.counter("connections");
  idle.clear();
  while (cluster.counter("connections") > connections - 8) std::this_thread::yield();
  expect_right_bytes(*cluster.open(cluster.create("later")), pattern, 40);
  EXPECT_EQ(cluster.counter("declined_descriptions"), before);
}

TEST(Limits, AViewThatFitsNoMessageIsDescribedChunkByChunk) {
  const Cluster cluster(1);
  const FallsSet pattern = list_of(max_decoded_size / decoded_member_size + 1);
  expect_right_bytes(*cluster.open(cluster.create("f")), pattern, 1);
  EXPECT_GT(cluster.counter("descriptions"), pattern.size() / max_chunk_size);
}

TEST(Limits, FewBytesThatStandForMuchMemoryAreRefusedAtBothEnds) {
  constexpr size_t count = max_decoded_size / sizeof(FallsSet) + 1;
  ByteWriter writer;
  writer.put_unsigned(count);
  Bytes empty_sets = writer.take();
  empty_sets.resize(empty_sets.size() + count);
  Bytes reply{std::byte{0}};
  reply.insert(reply.end(), empty_sets.begin(), empty_sets.end());
  EXPECT_THAT([&] { decode_reply<std::vector<FallsSet>>(reply); }, refused("when decoded"));

  const Cluster cluster(1);
  Link link = link_to(cluster.data(), manager_of(cluster.data()));
  Bytes request = encode_request(BeginRelayoutRequest{});
  request.pop_back();  // Its list of subfiles.
  request.insert(request.end(), empty_sets.begin(), empty_sets.end());
  link.channel().send(request);
  EXPECT_THAT([&] { link.receive<Done>(); }, refused("when decoded"));
  EXPECT_EQ(link.call(StatusRequest{}).role, "metadata");
}

TEST(Limits, AHugeRangeWithFewBytesIsCrossedInFewStepsOrRefused) {
  const Cluster cluster(1);
  const Ticket ticket = cluster.create("f");
  const auto ask = [&](const FallsSet& view, const FallsSet& subfile) {
    Link link = link_to(cluster.data(), ticket.servers[0]);
    return link.call(read_through(ticket, {view, subfile}, {0, subfile.size()}, 0));
  };
  // Every window lies between bytes of the view, and none holds any.
  EXPECT_EQ(ask(FallsSet::segment(1, 1).repeated(0, 2, int64_t{1} << 58),
                FallsSet::segment(0, 1).repeated(0, 2, int64_t{1} << 58)),
            0);
  // The same, with a common period that is too long to find that out.
  const int64_t stride = int64_t{1} << 28;
  EXPECT_THAT(
      [&] {
        ask(FallsSet::segment(1, 1).repeated(0, 2 * stride, stride),
            FallsSet::segment(0, 1).repeated(0, 2 * stride + 2, stride));
      },
      refused("too much work"));
  // Each of many levels has a common period and a rest, and none has a common byte.
  FallsSet odd = FallsSet::segment(1, 1);
  FallsSet even = FallsSet::segment(0, 1);
  for (int64_t period = 2; period < int64_t{1} << 56; period = 3 * period + 2) {
    odd = odd.repeated(0, period, 3);
    even = even.repeated(0, period, 3);
  }
  EXPECT_THAT([&] { ask(odd, even); }, refused("too much work"));
}

TEST(Limits, AViewWithAByteEveryFewStripesIsServed) {
  const Cluster cluster(3);
  const auto file = cluster.open(cluster.create("f", {.unit = 65'537}));
  const View view = file->make_view(0, FallsSet::segment(0, 1), 1'000'003);
  const Bytes data = noise(3000, 1);
  file->write(view, 0, Memory::contiguous(data.data(), std::ssize(data)));
  for (int64_t i = 0; i < std::ssize(data); i += 7) {
    std::byte found{};
    file->read(file->whole(), i * 1'000'003, Memory::contiguous(&found, 1));
    ASSERT_EQ(found, data[i]) << i;
  }
}

TEST(Limits, AFileMayHaveTheMostSubfilesAndNoMore) {
  const Cluster cluster(2);
  Partition partition{"many"};
  for (int64_t i = 0; i < max_subfiles; ++i)
    partition.subfiles.push_back(tile(FallsSet::segment(3 * i, 3), 0, 3 * max_subfiles));
  const auto file =
      cluster.open(cluster.client().open("f", {.create = true, .partition = partition}));
  const Bytes data = noise(5 * max_subfiles, 1);
  write_at(*file, 0, data);
  Bytes found(data.size());
  cluster.open(cluster.client().open("f", {}))
      ->read(file->whole(), 0, Memory::contiguous(found.data(), std::ssize(found)));
  EXPECT_TRUE(found == data);
  partition.subfiles.push_back(partition.subfiles.back());
  EXPECT_THAT([&] { cluster.client().open("g", {.create = true, .partition = partition}); },
              refused("16384 subfiles"));
}

TEST(Limits, OversizedRequestsAreRefusedWithTheirCause) {
  const Cluster cluster(1);
  const Ticket ticket = cluster.create("f");
  const auto create = [&](size_t text, const FallsSet& subfile) {
    cluster.client().open("g", {.create = true, .partition = {std::string(text, 'x'), {subfile}}});
  };
  EXPECT_THAT([&] { create(max_layout_text + 1, list_of(1)); }, refused("a text of 64 KiB"));
  EXPECT_THAT([&] { create(1, list_of(max_partition_size / decoded_member_size)); },
              refused("120 MiB"));

  Link manager = link_to(cluster.data(), manager_of(cluster.data()));
  EXPECT_THAT(
      [&] {
        manager.call(JoinRequest{{}, {0, std::string(300, 'x')}});
      },
      refused("address"));
  EXPECT_THAT(
      [&] {
        manager.call(SweepRequest{{}, 0, std::vector<SubfileId>(257)});
      },
      refused("too many"));

  Link server = link_to(cluster.data(), ticket.servers[0]);
  AccessRequest request = read_through(ticket, {list_of(1)}, {}, max_chunk_size + 1);
  EXPECT_THAT([&] { server.call(request); }, refused("chunk"));
  request.length = 0;
  for (request.projection = 2; request.projection <= max_cached_projections; ++request.projection)
    server.call(request);
  EXPECT_THAT([&] { server.call(request); }, refused("64 projections"));
}

TEST(Limits, AMessageAboveTheLimitIsAnsweredWithTheCause) {
  const Cluster cluster(1);
  const Deadline deadline = deadline_after(60s);
  Stream stream(Socket::connect(manager_of(cluster.data()).address, deadline));
  authenticate_as_client(stream.socket(), read_key(config_path_in(cluster.data())), deadline);
  negotiate_as_client(stream, {}, deadline);
  FrameHeader header{};
  header[3] = std::byte{0x80};  // 2 GiB.
  stream.socket().write_all(header, deadline);
  std::optional<Frame> reply;
  while (!(reply = stream.read_frame())) stream.socket().await(POLLIN, deadline);
  EXPECT_THAT([&] { decode_reply<Done>(reply->message); }, refused("above the limit"));
}

TEST(Limits, LongLayoutsMakeShortPagesAndAreListedWhole) {
  const Cluster cluster(1);
  const Partition partition{std::string(max_layout_text, 'x'), {FallsSet::segment(0, max_offset)}};
  for (int i = 0; i < 20; ++i)
    cluster.client().open(std::to_string(i), {.create = true, .partition = partition});
  EXPECT_LT(link_to(cluster.data(), manager_of(cluster.data())).call(ListRequest{}).size(), 10);
  const auto entries = cluster.client().list("/");
  ASSERT_EQ(entries.size(), 20);
  EXPECT_EQ(entries.back().attributes.layout, partition.description);
}

TEST(Limits, RequestsTakeTurnsWhenTheyDoNotAllFit) {
  Cluster cluster(1);
  const Ticket ticket = cluster.create_on_all("f")->ticket();
  // Each takes more than a third of the memory for requests, and keeps it while the disk is held.
  AccessRequest request = read_through(ticket, {list_of(3'300'000)}, {0, 1}, 1);
  request.projection = AccessRequest::single_use;
  std::promise<void> release;
  cluster.on_disk_call([released = release.get_future().share()](const std::string& call, auto&) {
    if (call == "read") released.wait();
  });
  auto reads = std::async(std::launch::async, [&] {
    in_parallel(3, [&](int) {
      Link link = link_to(cluster.data(), ticket.servers[0]);
      link.send_with_room(request, {0, link.channel().acquire_staging(1, link.deadline())});
      EXPECT_EQ(link.receive<int64_t>(), 1);
    });
  });
  while (cluster.counter("memory_waits") == 0 &&
         reads.wait_for(10ms) != std::future_status::ready) {
  }
  write_at(*cluster.open(ticket), 0, noise(1 << 20, 1));  // Small requests pass meanwhile.
  release.set_value();
  reads.get();
  EXPECT_GT(cluster.counter("memory_waits"), 0);
}

TEST(Limits, AReplyThatIsNotReadGivesWayToARequestThatWaits) {
  Budget budget(10 << 20, 1ms);
  RequestMemory deaf(budget);
  deaf.charge(9 << 20);
  std::promise<void> dropped;
  deaf.keep_reply(6 << 20, [&] { dropped.set_value(); });
  EXPECT_EQ(budget.used(), 6 << 20);

  RequestMemory other(budget);
  EXPECT_THROW(other.charge(5 << 20), Error);
  EXPECT_TRUE(other.starved());
  auto waiting = std::async(std::launch::async, [&] { other.await_room({}); });
  dropped.get_future().wait();
  deaf.clear();
  waiting.get();
  other.charge(5 << 20);
}

TEST(Limits, AClientThatReadsNoRepliesHoldsUpNobody) {
  const Cluster cluster(1);
  const Ticket ticket = cluster.create("f");
  const Bytes data = noise(max_chunk_size, 1);
  write_at(*cluster.open(ticket), 0, data);
  Link deaf = link_to(cluster.data(), ticket.servers[0]);
  constexpr int64_t requests = 100;  // Far more than the sockets hold.
  const Extent room{0, deaf.channel().acquire_staging(max_chunk_size, deaf.deadline())};
  for (int i = 0; i < requests; ++i) {
    deaf.send_with_room(AccessRequest{.subfile = {ticket.attributes.id, 0},
                                      .range = {0, max_chunk_size},
                                      .length = max_chunk_size},
                        room);
  }
  while (cluster.counter("bytes_read") == 0) std::this_thread::yield();
  write_at(*cluster.open(ticket), 0, data);
  EXPECT_TRUE(contents(*cluster.open(ticket)) == data);
  EXPECT_LT(cluster.counter("bytes_read"), requests * max_chunk_size);
}

TEST(Limits, AChunkIsLeftUnmergedWhenEveryGroupIsInUse) {
  IoCounters counters;
  Merger merger(1ms, 1, counters);
  const Requester requester{{}, [] { return false; }};
  std::array<std::byte, 1> data{};
  const AccessRequest busy{.membership = Membership{1, 0, 1, min_window_size, 1, 2}};
  const auto is_merged = [&] {
    Chunk chunk(requester, {list_of(1)}, 1, {0, 1}, data);
    merger.serve({.membership = Membership{2, 0, 1, min_window_size, 1, 1}}, chunk,
                 [](std::span<const ChunkFragment>) {});
    return chunk.finished();
  };
  Chunk chunk(requester, {list_of(1)}, 1, {0, 1}, data);
  merger.serve(busy, chunk, [&](std::span<const ChunkFragment>) {
    // While its group is in use, a million ranks appear in it.
    for (int32_t rank = 1; rank <= 1 << 20; ++rank)
      merger.pass({.membership = Membership{1, rank, 1, min_window_size, 1, 2}});
    EXPECT_FALSE(is_merged());
  });
  EXPECT_TRUE(is_merged());
}

// Daemons with 128 descriptors: 64 for sockets, of which 8 are for handshakes.
class FewDescriptors : public testing::Test {
 protected:
  void SetUp() override {
    service_.stop();
    const auto started =
        harness::run({"sh", "-c", R"(ulimit -n 128 && exec "$0" start --data "$1")",
                      harness::built("bin/clf"), data()});
    ASSERT_TRUE(started.ok()) << started;
  }

  std::string data() const { return service_.data_directory(); }

  harness::Service service_{{.servers = 1}};
};

TEST_F(FewDescriptors, AConnectionPastTheLimitHearsWhyAndLaterGetsIn) {
  std::list<Link> links;
  const auto add = [&] { links.push_back(link_to(data(), manager_of(data()))); };
  while (links.size() < 54) add();  // The I/O server has two: to join, and for its subfiles.
  EXPECT_THAT(add, refused("56 connections, which is the limit with 128 descriptors"));
  const auto listed = service_.clf({"ls"});
  EXPECT_THAT(listed.err, AllOf(HasSubstr("metadata manager"), HasSubstr("56 connections")));
  EXPECT_EQ(links.back().call(StatusRequest{}).role, "metadata");
  links.clear();
  while (!service_.clf({"ls"}).ok()) std::this_thread::sleep_for(10ms);
  EXPECT_GE(service_.counter("refused_connections"), 2);
  EXPECT_GE(service_.counter("accepted_connections"), 56);
}

TEST_F(FewDescriptors, AServerThatHasNoneLeftSaysSoAndRecovers) {
  const auto client = std::make_shared<Client>(service_.config_path());
  const ServerAddress server = client->members().at(0);
  Link locker = link_to(data(), server);
  std::vector<SubfileId> subfiles;
  for (int i = 0; i < 128; ++i) {
    const Ticket ticket = client->open(std::to_string(i), {.create = true});
    subfiles.push_back({ticket.attributes.id, 0});
  }
  EXPECT_THAT(
      [&] {
        for (const SubfileId& subfile : subfiles) {
          locker.call(ExtendSubfileRequest{{}, subfile, 1});
          locker.call(LockRequest{{}, subfile, {1, {0, 1}}});
        }
      },
      refused("Too many open files"));
  EXPECT_THAT([&] { link_to(data(), server); }, refused("used up its 128 descriptors"));
  locker.call(UnlockRequest{});
  for (const SubfileId& subfile : subfiles) locker.call(RemoveSubfileRequest{{}, subfile});
  EXPECT_EQ(link_to(data(), server).call(StatusRequest{}).role, "io");
}

TEST_F(FewDescriptors, StrangersWhoSayNothingMakeWayForAClient) {
  std::vector<Socket> strangers;
  while (strangers.size() < 8)
    strangers.push_back(Socket::connect(manager_of(data()).address, deadline_after(60s)));
  EXPECT_EQ(link_to(data(), manager_of(data())).call(StatusRequest{}).role, "metadata");
  EXPECT_TRUE(strangers.front().hung_up());
  // Had they all run into the handshake's timeout, the log would say so.
  EXPECT_THAT(harness::read_file(data() + "/metadata.log"), testing::Not(HasSubstr("timed out")));
}

}  // namespace
}  // namespace clf::test
