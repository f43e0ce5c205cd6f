// The watch on a process's memory. It needs no device, but a kernel that the pin-down cache works
// on, so most of this runs where the Rdma tests do.
#include "rdma_transport/verbs/unmap_watch.hpp"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sys/syscall.h>

#include <thread>

#include "rdma_transport/socket.hpp"
#include "rdma_transport/verbs/access_pins.hpp"
#include "rdma_transport/verbs/device.hpp"
#include "tests/rdma_transport/mapping.hpp"
#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

const int64_t page = page_size();

AddressRange pages_of(const Mapping& memory, int64_t first, int64_t last) {
  return {memory.address(first * page), memory.address(last * page)};
}

bool reports(UnmapWatch& watch, uintptr_t address) {
  return std::ranges::any_of(watch.take_changes(),
                             [&](AddressRange range) { return range.holds(address); });
}

// A process can have one watch, and a child has none at first.
void in_child(const std::function<void()>& body) {
  EXPECT_EQ(Child(body).wait(), 0);
}

TEST(UnmapWatch, DoesNotStartWhereGuardRegionsWouldTakePagesUnseen) {
  in_child([] {
    const Mapping memory(page);
    UnmapWatch* watch = nullptr;
    try {
      watch = &UnmapWatch::start();
    } catch (const Error& error) {
      ASSERT_EQ(error.code(), Code::unsupported);
      return;
    }
    ASSERT_FALSE(watch->watch(pages_of(memory, 0, 1)).empty());
    watch->take_changes();
    constexpr int guard_install = 102;
    const bool guarded = madvise(memory.at(0), page, guard_install) == 0;
    EXPECT_EQ(reports(*watch, memory.address()), guarded);
  });
}

TEST(RdmaUnmapWatch, NeedsNoPrivilegeAndLetsEveryPageFaultPass) {
  in_child([] {
    constexpr uid_t nobody = 65534;
    ASSERT_TRUE(geteuid() != 0 || setuid(nobody) == 0);
    UnmapWatch& watch = UnmapWatch::start();
    const Mapping memory(4 * page);
    ASSERT_FALSE(watch.watch(pages_of(memory, 0, 4)).empty());
    const Descriptor source(open("/dev/urandom", O_RDONLY));
    for (int round = 0; round < 2; ++round) {
      EXPECT_EQ(*memory.at(0), std::byte{0});
      *memory.at(page) = std::byte{1};
      EXPECT_EQ(read(source.get(), memory.at(2 * page), 2 * page), 2 * page);
      watch.take_changes();
      EXPECT_FALSE(reports(watch, memory.address()));
      madvise(memory.at(0), 4 * page, MADV_DONTNEED);
      EXPECT_TRUE(reports(watch, memory.address()));
    }
  });
}

TEST(RdmaUnmapWatch, AMappingThatIsWatchedInPartCanStillBeMovedWhole) {
  in_child([] {
    const Mapping memory(4 * page);
    const Mapping target(8 * page);
    ASSERT_FALSE(UnmapWatch::start().watch(pages_of(memory, 1, 2)).empty());
    EXPECT_EQ(mremap(memory.at(0), 4 * page, 8 * page, MREMAP_MAYMOVE | MREMAP_FIXED, target.at(0)),
              target.at(0));
  });
}

TEST(RdmaUnmapWatch, TakesPagesOfSeveralMappingsButNoHole) {
  in_child([] {
    UnmapWatch& watch = UnmapWatch::start();
    const Mapping memory(4 * page);
    mprotect(memory.at(page), page, PROT_READ);
    EXPECT_THAT(watch.watch(pages_of(memory, 0, 2)),
                ::testing::ElementsAre(pages_of(memory, 0, 1), pages_of(memory, 1, 2)));
    munmap(memory.at(page), page);
    EXPECT_THAT(watch.watch(pages_of(memory, 0, 4)), ::testing::IsEmpty());
  });
}

TEST(RdmaUnmapWatch, LosesNoChangeAmongMoreThanItCanRecord) {
  in_child([] {
    UnmapWatch& watch = UnmapWatch::start();
    const Mapping memory(2 * page);
    watch.watch(pages_of(memory, 0, 2));
    watch.take_changes();
    madvise(memory.at(page), page, MADV_DONTNEED);
    for (int i = 0; i < 4200; ++i) madvise(memory.at(0), page, MADV_DONTNEED);
    EXPECT_TRUE(reports(watch, memory.address(page)));
  });
}

TEST(RdmaUnmapWatch, LeavesTheProgramMostOfItsMappings) {
  in_child([] {
    UnmapWatch& watch = UnmapWatch::start();
    constexpr int count = 1100;
    const Mapping memory(2 * count * page);
    int watched = 0;
    // Descending, so that each is found early in the kernel's list.
    for (int i = count - 1; i >= 0; --i) {
      mprotect(memory.at(2 * i * page), page, PROT_NONE);
      mprotect(memory.at((2 * i + 1) * page), page, PROT_READ);
      watched += watch.watch(pages_of(memory, 2 * i + 1, 2 * i + 2)).empty() ? 0 : 1;
    }
    EXPECT_EQ(watched, 1024);
    memory.map_again(MAP_FIXED);
    watch.take_changes();
    EXPECT_FALSE(watch.watch(pages_of(memory, 0, 1)).empty());
  });
}

TEST(RdmaUnmapWatch, OnlyDiscardedPagesThatAreStillMappedCountAsDiscarded) {
  in_child([] {
    UnmapWatch& watch = UnmapWatch::start();
    constexpr int count = 4200;
    const Mapping memory(count * page);
    watch.watch(pages_of(memory, 0, 1));
    for (int i = 3; i < count; ++i) munmap(memory.at(i * page), page);
    watch.take_changes();
    EXPECT_FALSE(watch.was_discarded(pages_of(memory, 0, 3)));
    madvise(memory.at(0), 3 * page, MADV_DONTNEED);
    munmap(memory.at(page), page);
    watch.take_changes();
    EXPECT_TRUE(watch.was_discarded(pages_of(memory, 0, 1)));
    EXPECT_FALSE(watch.was_discarded(pages_of(memory, 1, 2)));
    EXPECT_TRUE(watch.was_discarded(pages_of(memory, 2, 3)));
  });
}

TEST(RdmaUnmapWatch, AProgramWhoseLastThreadEndsExits) {
  Child program([] {
    UnmapWatch::start();
    syscall(SYS_exit, 0);  // pthread_exit() would unwind through GoogleTest.
  });
  const Descriptor process(static_cast<int>(syscall(SYS_pidfd_open, program.pid(), 0)));
  std::array<pollfd, 1> end{{{process.get(), POLLIN}}};
  ASSERT_TRUE(poll_until(end, in_good_time()));
  EXPECT_EQ(program.wait(), 0);
}

TEST(RdmaUnmapWatch, ReadsNoFileThatHasTakenItsDescriptorsNumber) {
  in_child([] {
    const std::set<int> before = open_descriptors();
    const Mapping memory(page);
    UnmapWatch::start().watch(pages_of(memory, 0, 1));
    const Descriptor file(open("/proc/self/exe", O_RDONLY));
    for (const int number : open_descriptors()) {
      if (!before.contains(number)) dup2(file.get(), number);
    }
    madvise(memory.at(0), page, MADV_DONTNEED);
    while (numbers_in("/proc/self/task").size() > 1 && lseek(file.get(), 0, SEEK_CUR) == 0)
      std::this_thread::yield();
    EXPECT_EQ(lseek(file.get(), 0, SEEK_CUR), 0);
  });
}

// Whether a second access finds what the first has registered.
bool is_cached(const Memory& memory) {
  PinCache& cache = Device::open({}).pin_cache();
  cache.enable();
  ClientCounts counts;
  for (int access = 0; access < 2; ++access) {
    AccessPins pins(cache, {.cache_limit = mib, .max_region = mib}, memory, true);
    EXPECT_TRUE(pins.region_at(memory.base, counts));
  }
  return counts[ClientCount::cache_hits] > 0;
}

TEST(RdmaUnmapWatch, AGroupIsNotCachedWhileAnotherThreadMayBeDiscardingItsGaps) {
  in_child([] {
    const Mapping memory(8 * page);
    const Memory rows = memory.rows(page, 2 * page);
    EXPECT_TRUE(is_cached(rows));
    madvise(memory.at(page), page, MADV_DONTNEED);
    EXPECT_FALSE(is_cached(rows));
    EXPECT_TRUE(is_cached(memory.whole()));
    memory.map_again(MAP_FIXED);
    EXPECT_TRUE(is_cached(rows));
  });
}

TEST(RdmaUnmapWatch, MemoryThatCannotBeCachedIsChargedToOneAccess) {
  in_child([] {
    const Mapping own(8 * page);
    const Mapping shared(8 * page);
    ASSERT_EQ(mmap(shared.at(0), 8 * page, PROT_READ | PROT_WRITE,
                   MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0),
              shared.at(0));
    EXPECT_FALSE(is_cached(shared.whole()));
    const auto cost = [](const Memory& memory) {
      const AccessPins::Policy policy{.cache_limit = mib, .max_region = mib};
      return AccessPins(Device::open({}).pin_cache(), policy, memory, true).cost_for(memory);
    };
    EXPECT_GT(cost(shared.whole()), cost(own.whole()));
  });
}

TEST(RdmaUnmapWatch, NothingIsCachedBesideAnotherUserOfUserfaultfd) {
  in_child([] {
    const Descriptor other(static_cast<int>(syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY)));
    EXPECT_THAT(UnmapWatch::start, fails_with(Code::unsupported, "already"));
    EXPECT_FALSE(is_cached(Mapping(page).whole()));
  });
}

TEST(RdmaUnmapWatch, NothingIsCachedWhereUserfaultfdIsForbidden) {
  in_child([] {
    // As a container's default profile does.
    std::array<sock_filter, 4> rules{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
                                      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_userfaultfd, 0, 1),
                                      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
                                      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
    const sock_fprog filter{rules.size(), rules.data()};
    ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
    EXPECT_THAT(UnmapWatch::start, fails_with(Code::unsupported, "not available"));
    EXPECT_FALSE(is_cached(Mapping(page).whole()));
  });
}

}  // namespace
}  // namespace clf::testing
