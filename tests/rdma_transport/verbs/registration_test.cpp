// Registration of users' buffers on a device, through files on a real service, judged by the
// counters that users see.
#include <fstream>
#include <map>

#include "base/descriptor.hpp"
#include "base/ids.hpp"
#include "falls_core/builder.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/verbs/page_groups.hpp"
#include "storage_service/client/file.hpp"
#include "tests/harness/service.hpp"
#include "tests/rdma_transport/mapping.hpp"
#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

const int64_t page = page_size();

struct Counts {
  int64_t registered = 0;
  int64_t failed = 0;
  int64_t hits = 0;
  int64_t copied = 0;

  bool operator==(const Counts&) const = default;
  friend std::ostream& operator<<(std::ostream& out, const Counts& counts) {
    return out << counts.registered << " registered, " << counts.failed << " failed, "
               << counts.hits << " hits, " << counts.copied << " bytes copied";
  }
};

class RdmaRegistration : public ::testing::Test {
 protected:
  static void SetUpTestSuite() {
    service = std::make_unique<harness::Service>(harness::ServiceOptions{3, "verbs"});
  }
  static void TearDownTestSuite() { service.reset(); }

  void SetUp() override { use({}); }

  // Opens a new file, striped over all servers, as a client with these settings.
  void use(const TransportSettings& settings) {
    Config config = read_config(service->config_path());
    config.transport_settings = settings;
    write_config(service->config_path(), config);
    client = std::make_shared<Client>(service->config_path());
    const Ticket ticket = client->open("/" + std::to_string(random_id()), {.create = true});
    file = std::make_unique<File>(client, ticket, FileOptions());
    over_tcp = std::make_unique<File>(client, ticket, FileOptions{.transport = Transport::tcp});
    counted();
  }

  // What has been counted since the last call.
  Counts counted() {
    file->size();  // A request to each server, which brings the client's last counts.
    std::map<std::string, int64_t> now;
    for (const DaemonStatus& daemon : client->status()) {
      for (const Counter& counter : daemon.counters) now[counter.name] += counter.value;
    }
    since = now;
    for (auto& [name, value] : since) value -= totals[name];
    totals = now;
    return {since["client_registrations"], since["client_failed_registrations"],
            since["client_cache_hits"], since["client_copied_bytes"]};
  }

  // Connects to all servers first, or a new connection could map one of its queues into the hole.
  void unmap_page(void* address) {
    const Striping& striping = file->ticket().attributes.striping;
    const Bytes byte(1);
    for (int64_t stripe = 0; stripe < striping.factor; ++stripe)
      file->write(file->whole(), stripe * striping.unit, memory_of(byte));
    counted();
    munmap(address, page);
  }

  // These check the bytes by way of TCP.
  Counts write(const Memory& source) {
    file->write(file->whole(), 0, source);
    Bytes stored(source.size());
    over_tcp->read(over_tcp->whole(), 0, memory_of(stored));
    EXPECT_TRUE(same(stored, packed(source)));
    return counted();
  }
  Counts read(const Memory& target) {
    const Bytes stored = random_bytes(target.size(), ++seed);
    over_tcp->write(over_tcp->whole(), 0, memory_of(stored));
    EXPECT_EQ(file->read(file->whole(), 0, target), target.size());
    EXPECT_TRUE(same(packed(target), stored));
    return counted();
  }

  static inline std::unique_ptr<harness::Service> service;
  std::shared_ptr<Client> client;
  std::unique_ptr<File> file;
  std::unique_ptr<File> over_tcp;
  std::map<std::string, int64_t> totals;
  std::map<std::string, int64_t> since;
  uint64_t seed = 100;
};

// As in the paper: the left half of an array's rows.
struct Subarray : Mapping {
  Subarray() : Mapping(1024 * 2 * page) { fill(1); }
  const Memory half = rows(page, 2 * page);
};

TEST_F(RdmaRegistration, RowsOfOneArrayTakeOneRegistrationAndRepeatedNone) {
  use({.rdma_method = RdmaMethod::gather});
  const Subarray array;
  EXPECT_EQ(write(array.half), (Counts{.registered = 1}));
  EXPECT_EQ(since["rdma_bytes"], array.half.size());
  // Each chunk may end with a list that is not full.
  const int elements = std::min(choose_rdma_port(rdma_ports(), {}).max_elements, 64);
  EXPECT_LE(since["client_work_requests"], 1024 / elements + (128 % elements == 0 ? 0 : 16));
  EXPECT_EQ(write(array.half), (Counts{.hits = 1}));

  // A source was registered for reading only.
  const Memory gaps{array.address(page), array.half.layout};
  const Bytes in_gaps = packed(gaps);
  EXPECT_EQ(read(array.half), (Counts{.registered = 1}));
  EXPECT_EQ(read(array.half), (Counts{.hits = 1}));
  EXPECT_TRUE(same(packed(gaps), in_gaps));
}

TEST_F(RdmaRegistration, SinglyTheRowsTakeOneEach) {
  use({.rdma_method = RdmaMethod::pieces});
  const Subarray array;
  EXPECT_EQ(write(array.half), (Counts{.registered = 1024}));
  EXPECT_EQ(since["client_work_requests"], 1024);
  EXPECT_EQ(write(array.half), (Counts{.hits = 1024}));
}

TEST_F(RdmaRegistration, PackedTheRowsTakeNoneAndAreCopied) {
  use({.rdma_method = RdmaMethod::pack});
  const Subarray array;
  EXPECT_EQ(write(array.half), (Counts{.copied = array.half.size()}));
  EXPECT_EQ(since["client_work_requests"], array.half.size() / (64 * kib));
}

TEST_F(RdmaRegistration, TenHolesMakeElevenRegistrationsAndRepeatedNone) {
  use({.rdma_method = RdmaMethod::gather});
  const Subarray array;
  for (int hole = 1; hole <= 10; ++hole) unmap_page(array.at((hole * 180 + 1) * page));
  EXPECT_EQ(write(array.half), (Counts{.registered = 11, .failed = 1}));
  EXPECT_EQ(write(array.half), (Counts{.hits = 11}));
  EXPECT_EQ(read(array.half), (Counts{.registered = 11, .failed = 1}));
}

TEST_F(RdmaRegistration, AFewBuffersOfAFailedGroupAreRegisteredSingly) {
  const Mapping array(3 * 17 * page);
  array.fill(2);
  unmap_page(array.at(16 * page));
  EXPECT_EQ(write(array.rows(16 * page, 17 * page)), (Counts{.registered = 3, .failed = 1}));
}

TEST_F(RdmaRegistration, BuffersFarApartAreNotGrouped) {
  const Mapping array(3 * 512 * page);
  EXPECT_EQ(read(array.rows(16 * page, 512 * page)), (Counts{.registered = 3}));
}

TEST_F(RdmaRegistration, ByDefaultLargePiecesAreNotCopiedAndSmallOnesNotRegistered) {
  const Mapping array(2 * mib);
  array.fill(3);
  EXPECT_EQ(write(array.rows(8, 16)), (Counts{.copied = mib}));
  EXPECT_EQ(read(array.rows(8, 16)), (Counts{.copied = mib}));
  EXPECT_EQ(write(Memory::contiguous(array.at(0), 1000)), (Counts{.copied = 1000}));
  EXPECT_EQ(read(Memory::contiguous(array.at(0), 1000)), (Counts{.copied = 1000}));
  EXPECT_EQ(since["client_work_requests"], 0);
  EXPECT_EQ(read(array.rows(64 * kib, 68 * kib)), (Counts{.registered = 1}));
  EXPECT_EQ(write(array.rows(64 * kib, 68 * kib)), (Counts{.hits = 1}));
}

// The client packs such chunks itself, into buffers that are no part of the access.
TEST_F(RdmaRegistration, ManyIrregularTinyPiecesArriveByRdma) {
  const Mapping array(mib);
  array.fill(6);
  std::mt19937_64 random(7);
  FallsBuilder pieces;
  for (int64_t left = 0; left < mib; left += 64)
    pieces.add_segment(left, std::uniform_int_distribution(1, 63)(random));
  const Memory scattered{array.address(), pieces.finish()};
  write(scattered);
  EXPECT_EQ(since["rdma_bytes"], scattered.size());
  read(scattered);
  EXPECT_EQ(since["rdma_bytes"], scattered.size());
}

TEST_F(RdmaRegistration, ABufferThatGetsNewPagesTransfersItsNewContents) {
  const Mapping buffer(256 * kib);
  const size_t size = buffer.bytes().size();
  const std::function<void()> ways[] = {
      [&] {
        munmap(buffer.at(0), size);
        buffer.map_again(MAP_FIXED_NOREPLACE);
      },
      [&] { buffer.map_again(MAP_FIXED); }, [&] { madvise(buffer.at(page), page, MADV_DONTNEED); },
      [&] {
        mremap(buffer.at(0), size, page, 0);
        ASSERT_EQ(mremap(buffer.at(0), page, size, 0), buffer.at(0));
      }};
  read(buffer.whole());
  for (const auto& replace_pages : ways) {
    replace_pages();
    buffer.fill(++seed);
    EXPECT_EQ(write(buffer.whole()), (Counts{.registered = 1}));
    replace_pages();
    EXPECT_EQ(read(buffer.whole()), (Counts{.registered = 1}));
  }
}

TEST_F(RdmaRegistration, AReadOnlySourceIsSentInPlace) {
  const Mapping buffer(256 * kib);
  mprotect(buffer.at(0), 256 * kib, PROT_READ);
  EXPECT_EQ(write(buffer.whole()), (Counts{.registered = 1}));
  // Its pages had never been written, so the kernel might have shared them.
  mprotect(buffer.at(0), 256 * kib, PROT_READ | PROT_WRITE);
  buffer.fill(4);
  mprotect(buffer.at(0), 256 * kib, PROT_READ);
  EXPECT_EQ(write(buffer.whole()).copied, 0);
}

// Some kernels refuse to pin it, and then it is packed.
TEST_F(RdmaRegistration, ASourceMayBeAFileThatIsMappedForReading) {
  const Bytes contents = random_bytes(256 * kib, 5);
  const std::string path = service->scratch() / "mapped";
  std::ofstream(path).write(reinterpret_cast<const char*>(contents.data()), std::ssize(contents));
  const Descriptor mapped(open(path.c_str(), O_RDONLY));
  const Mapping buffer(256 * kib);
  ASSERT_EQ(mmap(buffer.at(0), 256 * kib, PROT_READ, MAP_SHARED | MAP_FIXED, mapped.get(), 0),
            buffer.at(0));
  const Counts counts = write(buffer.whole());
  EXPECT_EQ(counts.registered + counts.failed, 1);
}

TEST_F(RdmaRegistration, ABufferThatIsNotMappedForTheAccessIsAnError) {
  const Mapping buffer(256 * kib);
  write(buffer.whole());
  const auto invalid = fails_with(Code::invalid_argument, "not in valid memory");
  mprotect(buffer.at(page), page, PROT_READ);
  EXPECT_THAT([&] { file->read(file->whole(), 0, buffer.whole()); }, invalid);
  buffer.map_again(MAP_FIXED);
  unmap_page(buffer.at(page));
  EXPECT_THAT([&] { file->write(file->whole(), 0, buffer.whole()); }, invalid);
  buffer.map_again(MAP_FIXED);
  read(buffer.whole());
}

TEST_F(RdmaRegistration, TheCacheKeepsTheMostRecentlyUsedWithinItsLimit) {
  use({.pin_cache = 512 * kib});
  const std::array buffers{Mapping(256 * kib), Mapping(256 * kib), Mapping(256 * kib)};
  std::vector<int64_t> registered;
  for (const int i : {0, 1, 0, 2, 0, 1})
    registered.push_back(write(buffers.at(i).whole()).registered);
  EXPECT_THAT(registered, ::testing::ElementsAre(1, 1, 0, 1, 0, 1));

  use({.pin_cache = 0});
  for (int round = 0; round < 2; ++round)
    EXPECT_EQ(write(buffers[0].whole()), (Counts{.registered = 1}));
}

TEST_F(RdmaRegistration, AtTheLockedMemoryLimitItEvictsThenPacksAndWarnsOnce) {
  const auto limited_client = [&] {
    // Three connections take 1200 KiB, which leaves room for one buffer of 1 MiB.
    limit_locked_memory(2400 * kib, 2400 * kib);
    use({});
    ::testing::internal::CaptureStderr();
    const std::array buffers{Mapping(mib), Mapping(mib), Mapping(2 * mib)};
    EXPECT_EQ(read(buffers[0].whole()), (Counts{.registered = 1}));
    EXPECT_EQ(read(buffers[1].whole()), (Counts{.registered = 1, .failed = 1}));
    EXPECT_EQ(::testing::internal::GetCapturedStderr(), "");

    ::testing::internal::CaptureStderr();
    EXPECT_EQ(read(buffers[2].whole()), (Counts{.failed = 2, .copied = 2 * mib}));
    EXPECT_EQ(write(buffers[2].whole()), (Counts{.failed = 1, .copied = 2 * mib}));
    EXPECT_THAT(::testing::internal::GetCapturedStderr(),
                ::testing::MatchesRegex("clf: warning: [^\n]*ulimit -l[^\n]*\n"));

    // The cache also gives way to new connections.
    read(buffers[0].whole());
    const auto first = std::move(file);
    use({});
  };
  EXPECT_EQ(Child(limited_client).wait(), 0);
}

TEST_F(RdmaRegistration, ThreadsShareTheCacheWhileOthersUnmap) {
  std::vector<std::future<void>> threads;
  threads.reserve(3);
  for (int64_t thread = 0; thread < 3; ++thread) {
    threads.push_back(in_background([&, thread] {
      for (int round = 0; round < 10; ++round) {
        const Mapping source(128 * kib);
        const Mapping target(128 * kib);
        source.fill(100 * thread + round);
        file->write(file->whole(), thread * mib, source.whole());
        file->read(file->whole(), thread * mib, target.whole());
        ASSERT_TRUE(same(target.bytes(), source.bytes()));
      }
    }));
  }
  for (auto& thread : threads) thread.get();
  EXPECT_EQ(counted().copied, 0);
}

TEST_F(RdmaRegistration, TheCacheWorksInALibraryThatIsLoadedAndUnloadedAtRunTime) {
  const harness::Outcome outcome =
      harness::run({CLF_LOADER, CLF_LIBRARY}, {{{"CLF_CONFIG", service->config_path()}}});
  EXPECT_TRUE(outcome.ok() && outcome.out.empty() && outcome.err.empty()) << outcome;
  EXPECT_EQ(counted(), (Counts{.registered = 2, .hits = 1}));
}

}  // namespace
}  // namespace clf::testing
