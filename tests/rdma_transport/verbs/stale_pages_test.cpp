// With default settings, verbs transfers what a buffer holds now, however its pages were replaced.
#include <sys/shm.h>
#include <sys/syscall.h>

#include <atomic>
#include <thread>

#include "base/descriptor.hpp"
#include "tests/rdma_transport/mapping.hpp"
#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

constexpr int64_t size = 64 * kib;
constexpr int read_write = PROT_READ | PROT_WRITE;

class RdmaStalePages : public ::testing::Test {
 protected:
  // Judges each direction by the daemon's own view of its staging area.
  void expect_right_transfers() {
    buffer.fill(++seed);
    ends.channel->send({}, buffer.whole(), 0);
    next_message(*ends.peer);
    const std::span<std::byte> staging = ends.peer->staging();  // On verbs it outlasts the reply.
    EXPECT_TRUE(same(staging, buffer.bytes())) << "old pages were sent";
    std::ranges::copy(random_bytes(size, ++seed), staging.begin());
    ends.peer->send({}, staging);
    next_message(*ends.channel);
    ends.channel->fetch(buffer.whole(), in_good_time());
    EXPECT_TRUE(same(buffer.bytes(), staging)) << "old pages were filled";
  }

  void expect_right_transfers_around(const std::function<void()>& change) {
    expect_right_transfers();
    change();
    expect_right_transfers();
  }

  // By a raw system call, like all changes here, which no hook in the C library would see.
  void map(int flags, int file = -1) const {
    ASSERT_EQ(syscall(SYS_mmap, start, size, read_write, flags | MAP_FIXED, file, 0),
              buffer.address());
  }

  Service service;
  Connection ends = service.open(Transport::verbs, size);
  const Mapping buffer{size};
  void* const start = buffer.at(0);
  uint64_t seed = 0;
};

TEST_F(RdmaStalePages, AnUnchangedBufferIsRegisteredOnceForEachDirection) {
  expect_right_transfers_around([] {});
  ends.channel->send({});
  next_message(*ends.peer);
  EXPECT_EQ(service.counter("client_registrations"), 2);
  EXPECT_EQ(service.counter("client_copied_bytes"), 0);
}

TEST_F(RdmaStalePages, AfterMappingAnew) {
  expect_right_transfers_around([&] { map(MAP_PRIVATE | MAP_ANONYMOUS); });
  expect_right_transfers_around([&] {
    syscall(SYS_munmap, start, size);
    map(MAP_PRIVATE | MAP_ANONYMOUS);
  });
}

TEST_F(RdmaStalePages, AfterAdvice) {
  expect_right_transfers_around([&] { syscall(SYS_madvise, start, size, MADV_DONTNEED); });
  expect_right_transfers_around([&] { syscall(SYS_madvise, start, size, MADV_PAGEOUT); });
  expect_right_transfers_around([&] {
    syscall(SYS_madvise, start, size, MADV_FREE);
    syscall(SYS_madvise, start, size, MADV_PAGEOUT);
  });
}

TEST_F(RdmaStalePages, AfterPagesAreMovedInOrOut) {
  const Mapping other(size);
  constexpr int fixed = MREMAP_MAYMOVE | MREMAP_FIXED;
  expect_right_transfers_around([&] {
    EXPECT_EQ(syscall(SYS_mremap, start, size, size, fixed | MREMAP_DONTUNMAP, other.at(0)),
              other.address());
  });
  // UCX's hooks would lose the last argument of this call.
  expect_right_transfers_around(
      [&] { EXPECT_EQ(mremap(other.at(0), size, size, fixed, start), start); });
  other.map_again(MAP_FIXED);
}

TEST_F(RdmaStalePages, AfterTheTopOfTheHeapIsGivenBack) {
  ends.channel->send({}, buffer.whole(), 0);  // The allocator takes what a transfer needs.
  next_message(*ends.peer);
  auto* const top = static_cast<std::byte*>(sbrk(size));
  for (const int value : {1, 2}) {
    std::memset(top, value, size);
    ends.channel->send({}, Memory::contiguous(top, size), 0);
    next_message(*ends.peer);
    EXPECT_TRUE(same(ends.peer->staging(), {top, size}));
    // The allocator may have put something above it meanwhile, which must stay.
    if (sbrk(0) != top + size) continue;
    syscall(SYS_brk, top);
    syscall(SYS_brk, top + size);
  }
}

TEST_F(RdmaStalePages, AfterASegmentIsAttachedOverIt) {
  const auto attach_over = [&] {
    const int id = shmget(IPC_PRIVATE, size, 0600);
    EXPECT_EQ(syscall(SYS_shmat, id, start, SHM_REMAP), buffer.address());
    shmctl(id, IPC_RMID, nullptr);
  };
  expect_right_transfers_around(attach_over);
  map(MAP_PRIVATE | MAP_ANONYMOUS);
  expect_right_transfers_around([&] {
    attach_over();
    map(MAP_PRIVATE | MAP_ANONYMOUS);
  });
}

TEST_F(RdmaStalePages, AfterItsFileIsTruncatedOrPunched) {
  for (const int sharing : {MAP_SHARED, MAP_PRIVATE}) {
    const Descriptor file(memfd_create("buffer", MFD_CLOEXEC));
    ASSERT_EQ(ftruncate(file.get(), size), 0);
    map(sharing, file.get());
    expect_right_transfers_around([&] {
      EXPECT_EQ(ftruncate(file.get(), 0), 0);
      EXPECT_EQ(ftruncate(file.get(), size), 0);
    });
    expect_right_transfers_around([&] {
      EXPECT_EQ(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, size), 0);
    });
  }
}

TEST_F(RdmaStalePages, AfterAnotherProcessEmptiesSharedMemory) {
  map(MAP_SHARED | MAP_ANONYMOUS);
  expect_right_transfers_around(
      [&] { EXPECT_EQ(Child([&] { madvise(start, size, MADV_REMOVE); }).wait(), 0); });
}

TEST_F(RdmaStalePages, AfterWhatMakesAWriteCopyItsPage) {
  expect_right_transfers_around([&] {
    mprotect(start, size, PROT_READ);
    mprotect(start, size, read_write);
  });
  expect_right_transfers();
  const Child sharer([] { pause(); });
  expect_right_transfers();
}

TEST_F(RdmaStalePages, WhileTheThreadThatReplacedThemIsStillInItsCall) {
  for (int round = 0; round < 20; ++round) {
    expect_right_transfers();
    const std::atomic_ref first(*reinterpret_cast<uint64_t*>(start));
    ASSERT_NE(first.load(), 0);
    const auto replacer = in_background([&] { map(MAP_PRIVATE | MAP_ANONYMOUS); });
    while (first.load() != 0) std::this_thread::yield();
    expect_right_transfers();
  }
}

}  // namespace
}  // namespace clf::testing
