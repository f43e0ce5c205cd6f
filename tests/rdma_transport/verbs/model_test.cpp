// The parts of the verbs back end that need no device, against models.
#include <list>
#include <set>

#include "falls_core/builder.hpp"
#include "falls_core/cursor.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/registered_memory.hpp"
#include "rdma_transport/verbs/costs.hpp"
#include "rdma_transport/verbs/work_list.hpp"
#include "tests/rdma_transport/mapping.hpp"

namespace clf::testing {
namespace {

using ::testing::ElementsAre;

const int64_t page = page_size();
constexpr uintptr_t base = uintptr_t{1} << 40;

int64_t between(std::mt19937_64& random, int64_t low, int64_t high) {
  return std::uniform_int_distribution(low, high)(random);
}

// Nested runs at all scales from bytes to many pages, which may go backwards and overlap.
FallsSet random_layout(std::mt19937_64& random, int depth) {
  const auto distance = [&] {
    const int64_t scale = int64_t{1} << between(random, 4, 17);
    return between(random, -scale, scale);
  };
  FallsBuilder builder;
  for (int64_t members = between(random, 1, 3); members > 0; --members) {
    const FallsSet block = depth > 0 && between(random, 0, 1) == 0
                               ? random_layout(random, depth - 1)
                               : FallsSet::segment(0, 1 + std::abs(distance()) / 8);
    const int64_t left = distance();
    const int64_t stride = distance();
    builder.add_nested(left, block, stride, between(random, 1, 5));
  }
  return builder.finish();
}

AddressRanges groups_page_by_page(const Memory& memory, int64_t gap_pages) {
  std::set<uintptr_t> pages;
  for_each_piece(Cursor(memory.layout), [&](int64_t offset, int64_t length) {
    const uintptr_t start = memory.base + offset;
    for (uintptr_t n = start / page; n <= (start + length - 1) / page; ++n) pages.insert(n * page);
  });
  AddressRanges groups;
  for (const uintptr_t start : pages) {
    if (groups.empty() || start > groups.back().upper + gap_pages * page) groups.push_back({start});
    groups.back().upper = start + page;
  }
  return groups;
}

TEST(Grouping, AgreesWithAModelThatVisitsEveryPage) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 2000; ++round) {
    const Memory memory{base + between(random, 0, page), random_layout(random, 2)};
    const int64_t gap = between(random, 0, 8);
    ASSERT_EQ(group_pages(memory, gap), groups_page_by_page(memory, gap))
        << gap << " " << to_string(memory.layout);
  }
}

TEST(Grouping, TakesARegularLayoutFromItsDescription) {
  // Three arrays, far apart, of 2^38 pieces each: too many to visit.
  const FallsSet plane = FallsSet::segment(0, 8).repeated(0, 16, 1 << 18);
  const FallsSet array = plane.repeated(0, 4 * mib + page, 1 << 20);
  const AddressRanges groups = group_pages({base, array.repeated(0, int64_t{1} << 44, 3)}, 4);
  ASSERT_EQ(groups.size(), 3);
  EXPECT_EQ(groups[2].size(), (4 * mib + page) * (1 << 20) - page);
}

TEST(Grouping, FollowsTheMappingsAroundHolesAndProtectedPages) {
  const Mapping array(16 * page);
  const AddressRanges rows = buffer_pages(array.rows(page, 2 * page));
  EXPECT_EQ(rows.size(), 8);
  mprotect(array.at(3 * page), page, PROT_NONE);
  mprotect(array.at(9 * page), page, PROT_READ);
  const auto pages = [&](int64_t first, int64_t last) {
    return AddressRange{array.address(first * page), array.address(last * page)};
  };
  EXPECT_THAT(group_by_mapping(rows, accessible_memory(false)),
              ElementsAre(pages(0, 3), pages(4, 15)));
  EXPECT_THAT(group_by_mapping(rows, accessible_memory(true)),
              ElementsAre(pages(0, 3), pages(4, 9), pages(10, 15)));
}

TEST(Costs, AGapIsRegisteredWhileThatCostsLessThanACall) {
  // The paper's figures for registering and releasing: 1.00 us a page and 8.52 us a call.
  EXPECT_EQ((RdmaCosts{.per_page = 770 + 230, .per_call = 7420 + 1100}.gap_pages()), 8);
  EXPECT_EQ((RdmaCosts{.per_page = 1000, .per_call = 0}.gap_pages()), 4);
  EXPECT_EQ((RdmaCosts{.per_page = 0, .per_call = 1000}.gap_pages()), 256);
}

TEST(Costs, TheCheaperMethodWinsExceptForTheVerySmallAndTheVeryLarge) {
  const RdmaCosts costs{.per_copied_byte = 0.125, .per_copied_piece = 4, .per_element = 132};
  // A piece of 1 KiB costs 132 ns either way.
  EXPECT_TRUE(costs.prefers_gather(mib, 1000, 0));
  EXPECT_FALSE(costs.prefers_gather(mib, 1050, 0));
  EXPECT_TRUE(costs.prefers_gather(mib, 256, 98'000));
  EXPECT_FALSE(costs.prefers_gather(mib, 256, 99'000));

  const RdmaCosts free_lists{.per_element = 0};
  EXPECT_FALSE(free_lists.prefers_gather(small_payload - 1, 1, 0));
  EXPECT_FALSE(free_lists.prefers_gather(mib, mib / tiny_piece + 1, 0));
  EXPECT_TRUE(costs.prefers_gather(mib, mib / large_piece, 1e12));
}

// Memory is registered in regions of this size, each with its number as its key.
constexpr uintptr_t region_size = 16 * kib;

RegionPtr region_around(uintptr_t address) {
  const uintptr_t number = address / region_size;
  return std::make_shared<Region>(Region{
      {number * region_size, (number + 1) * region_size}, true, static_cast<uint32_t>(number)});
}

TEST(WorkList, NamesEveryByteInOrderWithinTheLimitsAndTheRegions) {
  std::mt19937_64 random(2);
  for (int round = 0; round < 200; ++round) {
    const Memory memory{base, random_layout(random, 1)};
    const WorkList::Limits limits{static_cast<int>(between(random, 1, 9)),
                                  between(random, 100, 50'000)};
    const WorkList list = make_work_list(memory, limits, region_around).value();

    std::vector<uintptr_t> named;
    for (const WorkList::Request& request : list.requests) {
      ASSERT_EQ(request.index, std::ssize(named));
      for (const ibv_sge& element :
           std::span(list.elements).subspan(request.first_element, request.elements)) {
        ASSERT_EQ(element.lkey, region_around(element.addr)->key);
        ASSERT_EQ(element.lkey, region_around(element.addr + element.length - 1)->key);
        for (uint32_t i = 0; i < element.length; ++i) named.push_back(element.addr + i);
      }
      ASSERT_EQ(request.index + request.bytes, std::ssize(named));
      ASSERT_TRUE(request.elements <= limits.elements && request.bytes <= limits.bytes);
      ASSERT_TRUE(request.elements == limits.elements || request.bytes == limits.bytes ||
                  &request == &list.requests.back());
    }
    std::vector<uintptr_t> model;
    for_each_piece(Cursor(memory.layout), [&](int64_t offset, int64_t length) {
      for (int64_t i = 0; i < length; ++i) model.push_back(base + offset + i);
    });
    ASSERT_TRUE(named == model) << to_string(memory.layout);
    std::ranges::sort(model);
    ASSERT_EQ(list.overlaps(), std::ranges::adjacent_find(model) != model.end());
  }
}

TEST(WorkList, IsNotMadeIfAnyPieceLacksARegion) {
  const auto all_but_the_second = [](uintptr_t address) {
    return (address - base) / region_size == 1 ? nullptr : region_around(address);
  };
  EXPECT_FALSE(make_work_list({base, FallsSet::segment(0, mib)}, {4, mib}, all_but_the_second));
}

TEST(RegionSet, FindsWhatWasAddedAndNothingThatWasInvalidated) {
  std::mt19937_64 random(3);
  RegionSet set;
  std::vector<RegionPtr> valid;
  for (int round = 0; round < 3000; ++round) {
    const uintptr_t lower = between(random, 0, 200);
    const AddressRange range{lower, lower + between(random, 1, 20)};
    const bool writable = between(random, 0, 1) == 1;
    if (between(random, 0, 3) == 0) {
      set.drop_overlapping(range);
      std::erase_if(valid, [&](const RegionPtr& region) {
        return region->pages.lower < range.upper && range.lower < region->pages.upper;
      });
    } else {
      set.add(valid.emplace_back(std::make_shared<Region>(Region{range, writable})));
      for (uintptr_t at = range.lower; at < range.upper; ++at) ASSERT_TRUE(set.find(at, writable));
    }
    const uintptr_t address = between(random, 0, 220);
    if (const RegionPtr found = set.find(address, writable)) {
      ASSERT_TRUE(found->pages.holds(address) && (found->writable || !writable));
      ASSERT_EQ(std::ranges::count(valid, found), 1);
    }
  }
  set.drop_overlapping({0, 1000});
  EXPECT_EQ(set.bytes(), 0);
}

TEST(RegionSet, EvictsTheLeastRecentlyUsedAndSparesThoseInUse) {
  RegionSet set;
  for (int i = 0; i < 4; ++i) set.add(region_around(i * region_size));
  set.find(0, true);
  set.drop_oldest();
  EXPECT_FALSE(set.find(region_size, true));
  const RegionPtr in_use = set.find(2 * region_size, true);
  EXPECT_TRUE(set.drop_idle(mib));
  EXPECT_FALSE(set.drop_idle(mib));
  EXPECT_EQ(set.count(), 1);
  EXPECT_EQ(set.find(2 * region_size, true), in_use);
}

TEST(PortChoice, FollowsTheSocketThenPrefersInfiniBandThenSpeed) {
  const auto port = [](const char* device, const char* link, double gigabits, const char* address) {
    return RdmaPort{device, 1, true, "active", link, true, gigabits, {address}};
  };
  std::vector ports{
      port("iwarp", "Ethernet", 800, "192.0.2.1"), port("roce25", "Ethernet", 25, "192.0.2.2"),
      port("roce400", "Ethernet", 400, "192.0.2.3"), port("ib100", "InfiniBand", 100, "192.0.2.4"),
      port("ib200", "InfiniBand", 200, "192.0.2.5")};
  ports[0].supported = false;
  EXPECT_EQ(choose_rdma_port(ports, {}, "192.0.2.2").device, "roce25");
  EXPECT_EQ(choose_rdma_port(ports, {.rdma_device = "ib100"}, "192.0.2.2").device, "ib100");
  EXPECT_EQ(choose_rdma_port(ports, {}, "192.0.2.1").device, "ib200");
  ports[3].active = false;
  ports[4].addresses.clear();
  EXPECT_EQ(choose_rdma_port(ports, {}, "127.0.0.1").device, "roce400");
  EXPECT_EQ(choose_rdma_port(ports, {}, "127.0.0.1", NeedsAddress::no).device, "ib200");
  EXPECT_THAT([&] { choose_rdma_port(ports, {.rdma_device = "iwarp"}); },
              fails_with(Code::unsupported, "neither InfiniBand nor RoCE"));
}

TEST(RegisteredMemory, LoansShrinkAndLeaveHalfOfTheBoundToConnections) {
  constexpr int64_t bound = 4 * mib;
  RegisteredMemory memory(bound);
  std::list<RegisteredMemory::Loan> loans;
  while (loans.emplace_back(memory, mib).size() > 0) EXPECT_FALSE(loans.back().may_be_kept());
  loans.pop_back();
  EXPECT_EQ(loans.front().size(), bound / 16);
  EXPECT_EQ(loans.back().size(), 2 * min_staging_size);

  std::list<RegisteredMemory::Reservation> connections;
  EXPECT_THAT(
      [&] {
        while (true) connections.emplace_back(memory, page);
      },
      fails_with(Code::limit, "registered_memory"));
  EXPECT_GE(std::ssize(connections), bound / 2 / page);
  EXPECT_EQ(memory.used(), bound);
  loans.clear();
  connections.clear();
  EXPECT_EQ(memory.used(), 0);
  EXPECT_EQ(RegisteredMemory::Loan(memory, mib).size(), bound / 16);
}

TEST(Verbs, WithoutAUsableDeviceIsAnErrorThatSaysSo) {
  const Service service;
  auto peer = service.admit_in_background();
  const Way way(Transport::verbs, {.rdma_device = "absent0"});
  EXPECT_THAT([&] { connect(service.listener->address(), service.key, way.options()); },
              fails_with(Code::unsupported, "cannot use transport verbs: this host has no"));
}

}  // namespace
}  // namespace clf::testing
