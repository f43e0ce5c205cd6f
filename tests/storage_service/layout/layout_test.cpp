// Layouts: their texts, interval files, and changing from one to another.
#include <gmock/gmock.h>

#include <algorithm>
#include <thread>

#include "falls_core/cut.hpp"
#include "storage_service/client/relayout.hpp"
#include "storage_service/layout/partition.hpp"
#include "tests/falls_core/model.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

using testing::HasSubstr;

// The subfile of each of the first bytes, as letters; '?' where there is not exactly one.
std::string owners(const Partition& partition, int64_t bytes) {
  std::string text(bytes, '\0');
  for (size_t i = 0; i < partition.subfiles.size(); ++i) {
    EXPECT_EQ(partition.subfiles[i].order(), Order::ascending);
    for (const int64_t offset : offsets_of(cut(partition.subfiles[i], 0, bytes))) {
      text[offset] = text[offset] == '\0' ? char('a' + i) : '?';
    }
  }
  std::ranges::replace(text, '\0', '?');
  return text;
}

std::string refusal(const std::string& text) {
  return error_of([&] { parse_layout(text, {}); }).what();
}

TEST(LayoutText, PitfallsAndDistributionsGiveTheirSubfiles) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"(0,1,-,1,2,3)", "aabbccaabbcc"},
      {"{ (0,3,8,2,4,2, {(0,0,2,2,1,2)}) }", "ababcdcdababcdcdabab"},
      {"(0,4,-,1); (5,5,2,2,1,2);", "aaaaabcbcaaaaab"},
      {"shape=4x4;element=1;dist=CYCLIC,CYCLIC;grid=2x2", "ababcdcdababcdcdabab"},
      {"GRID=2 dist=(*, block) shape=2,5 element=2", "aaaaaabbbbaaaaaabbbbaa"},
      {"shape=7;element=1;dist=CYCLIC(2);grid=3", "aabbccaaabb"},
      {"shape=4;element=1;dist=BLOCK;grid=3", "aabbaabb"},
      {"shape=4x2;element=1;dist=BLOCK,BLOCK;grid=2x2;order=Fortran", "aaccbbddaa"}};
  for (const auto& [text, expected] : cases) {
    EXPECT_EQ(owners(parse_layout(text, {}), std::ssize(expected)), expected) << text;
  }
  EXPECT_TRUE(parse_layout(" Striped ", {}).subfiles.empty());
}

TEST(LayoutText, FewerElementsThanServersAreStripedOverTheirOwn) {
  EXPECT_EQ(owners(parse_layout("(0,7,-,1,8,2)", {4, 2}), 20), "aaccaaccbbddbbddaacc");
  EXPECT_EQ(owners(parse_layout("(0,0,-,1,1,2)", {3, 2}), 12), "ababcbcbabab");
}

TEST(LayoutText, FaultsAreNamedWithTheirPlace) {
  EXPECT_EQ(refusal("(0,1,-,1,3,2)"), "no subfile has offset 2");
  EXPECT_EQ(refusal("(0,15,-,1,{(0,3,-,1,4,3)})"), "no subfile has offset 12");
  EXPECT_EQ(refusal("(1,1,-,1)"), "no subfile has offset 0");
  EXPECT_EQ(refusal("(0,2,-,1,2,2)"), "two subfiles have offset 2");
  EXPECT_EQ(refusal("(0,7,16,1000);(8,15,16,500);(8007,8014,16,500)"),
            "two subfiles have offset 8007");
  EXPECT_EQ(refusal("(0,3,8,2);(5,8,-,1)"), "no subfile has offset 4");
  EXPECT_THAT(refusal("(0,1,-,1,2"), HasSubstr("expected \",\" at character 11"));
  EXPECT_THAT(refusal("(0,0,-,1,1,99999)"), HasSubstr("limit"));
  EXPECT_THAT(refusal("shape=4;element=1;dist=BLOCK"), HasSubstr("grid= is missing"));
  EXPECT_THAT(refusal("shape=4x4;element=1;dist=BLOCK;grid=2"), HasSubstr("dimensions"));
  EXPECT_THAT(refusal("shape=9;element=1;dist=BLOCK(2);grid=2"), HasSubstr("do not cover"));
  EXPECT_THAT(refusal("shape=9;element=1;dist=ROUND;grid=2"), HasSubstr("BLOCK, CYCLIC or *"));
  EXPECT_THAT(refusal(""), HasSubstr("missing"));
}

TEST(LayoutText, AThousandElementsOfAHugeArrayAreChecked) {
  const Partition partition =
      parse_layout("(0,8388607,268435456,32768,8388608,32,{(0,7,256,32768,8,32)})", {});
  EXPECT_EQ(partition.subfiles.size(), 1024U);
}

Partition layout_for(const std::vector<Tiling>& views, Spread spread) {
  std::vector<Bytes> descriptions;
  descriptions.reserve(views.size());
  for (const Tiling& view : views) descriptions.push_back(describe_tiling(view, 4));
  return interval_layout(descriptions, spread);
}

TEST(IntervalLayout, PrivateBytesLieTogetherAndAllOthersOnStripes) {
  const auto piece = [](int64_t displacement, int64_t length, int64_t period) {
    return Tiling{displacement, FallsSet::segment(0, length), period};
  };
  EXPECT_EQ(owners(layout_for({piece(3, 3, 8), piece(5, 4, 8), {}}, {}), 20),
            "cccaacbbbccaacbbbcca");
  EXPECT_EQ(owners(layout_for({piece(0, 2, 9), piece(2, 3, 11)}, {}), 14), "aabbbccccccccc");
  EXPECT_TRUE(layout_for({piece(0, 1, 1), piece(64, 1, 1)}, {}).subfiles.empty());
  EXPECT_TRUE(layout_for({piece(0, 2, 4), piece(0, 2, 4)}, {}).subfiles.empty());
}

TEST(IntervalLayout, IgnoresTilesThatAProgramDoesNotMean) {
  const FallsSet block = FallsSet::segment(0, 2).repeated(0, 4, 2);
  const Tiling idle{0, FallsSet::segment(0, 1), 1};
  EXPECT_EQ(
      owners(layout_for({{0, block, 6}, {2, block, 6}, {8, block, 6}, {10, block, 6}, idle}, {}),
             18),
      "aabbaabbccddccddee");
}

TEST(IntervalLayout, AThousandIrregularViewsGetASubfileEach) {
  std::vector<FallsBuilder> lists(1024);
  SeededRandom random{std::mt19937_64(1)};
  for (int64_t at = 0; at < 800'000; at += 8) lists[random.between(0, 1023)].add_segment(at, 8);
  std::vector<Tiling> views;
  views.reserve(lists.size());
  for (FallsBuilder& list : lists) views.push_back({0, list.finish(), 800'000});
  const Partition partition = layout_for(views, {});
  ASSERT_EQ(partition.subfiles.size(), 1024U);
  EXPECT_EQ(offsets_of(cut(partition.subfiles[700], 0, 800'000)), offsets_of(views[700].pattern));
}

TEST(IntervalLayout, EveryByteHasOneHomeWhateverTheViews) {
  int derived = 0;
  for (uint64_t seed = 1; seed <= 300 && !HasFailure(); ++seed) {
    SeededRandom random{std::mt19937_64(seed)};
    std::vector<Tiling> views(random.between(1, 4));
    const int64_t common = random.between(300, 900);
    for (Tiling& view : views) {
      view = {random.between(0, random.one_in(5) ? 2000 : 50), random_ascending_set(random, 3).set,
              common};
      if (seed % 3 == 0) view.period = view.pattern.upper() + random.between(0, 9);
    }
    const Partition partition =
        layout_for(views, {int(random.between(1, 5)), random.between(1, 300)});
    if (partition.subfiles.empty()) continue;
    ++derived;
    EXPECT_THAT(owners(partition, 6000), Not(HasSubstr("?"))) << "seed " << seed;
    int64_t bytes = 0;
    for (const FallsSet& subfile : partition.subfiles) bytes += subfile.index_of(max_file_size);
    EXPECT_EQ(bytes, max_file_size) << "seed " << seed;
  }
  EXPECT_GT(derived, 250);
}

Layout cyclic_layout() {
  return {{}, parse_layout("(0,2,-,1,3,5)", {2})};
}

TEST(Relayout, KeepsBytesHolesAndModeAcrossARestart) {
  Cluster cluster(2);
  Bytes data = noise(9 << 20, 1);
  std::fill(data.begin() + 1000, data.begin() + (8 << 20), std::byte{0});
  data.resize(10 << 20);
  write_at(*cluster.open(cluster.client().open("f", {.create = true, .mode = 0640})), 0, data);
  const int64_t before = cluster.counter("bytes_written");
  int64_t last_done = -1;
  relayout(cluster.shared_client(), "f", cyclic_layout(), [&](int64_t done, int64_t) {
    EXPECT_GT(done, std::exchange(last_done, done));
    EXPECT_EQ(error_of([&] { cluster.client().open("f", {}); }).code(), Code::busy);
    cluster.client().open("f", {.read_only = true});
  });
  EXPECT_EQ(last_done, 10 << 20);
  EXPECT_LT(cluster.counter("bytes_written") - before, 2 << 20);
  cluster.stop();
  cluster.start();
  const Ticket ticket = cluster.client().open("f", {});
  EXPECT_EQ(ticket.attributes.layout, "(0,2,-,1,3,5)");
  EXPECT_EQ(ticket.attributes.mode, 0640U);
  EXPECT_EQ(cluster.subfiles_on_disk(), 5);
  EXPECT_TRUE(contents(*cluster.open(ticket)) == data);
}

TEST(Relayout, RefusesAWriterAndLeavesTheFileWholeWhenItFails) {
  Cluster cluster(2);
  const Bytes data = noise(1000, 1);
  const auto attempt = [&] {
    relayout(cluster.shared_client(), "f", cyclic_layout(), [](int64_t, int64_t) {});
  };
  {
    const auto writer = cluster.open(cluster.create("f"));
    write_at(*writer, 0, data);
    EXPECT_THAT(error_of(attempt).what(), HasSubstr("clf:/f is open for writing"));
  }
  for (const std::string failing : {"create", "write", "set_modified", "sync"}) {
    cluster.on_disk_call([=](const std::string& call, const std::string& path) {
      if (call == failing && path.find("/io-") != std::string::npos && !path.ends_with(".lost"))
        throw system_error(call, ENOSPC);
    });
    EXPECT_EQ(error_of(attempt).code(), Code::no_space) << failing;
    cluster.on_disk_call({});
    EXPECT_EQ(cluster.subfiles_on_disk(), 1) << failing;
    EXPECT_TRUE(contents(*cluster.open(cluster.client().open("f", {}))) == data) << failing;
  }
}

TEST(Relayout, AnUnwrittenFileIsSwappedOnlyWhileNobodyElseKnowsIt) {
  const Cluster cluster(2);
  const Ticket swapped = cluster.client().replace_unwritten(cluster.create("f"), cyclic_layout());
  write_at(*cluster.open(swapped), 0, noise(1000, 1));
  EXPECT_EQ(cluster.client().open("f", {.read_only = true}).subfiles.size(), 5U);
  EXPECT_EQ(error_of([&] { cluster.client().replace_unwritten(swapped, {}); }).code(), Code::busy);
  EXPECT_EQ(cluster.subfiles_on_disk(), 5);
}

}  // namespace
}  // namespace clf::test
