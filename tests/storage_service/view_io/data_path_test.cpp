// Views, chunks, windows and collectives, against a model of the file.
#include <fmt/core.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>

#include "base/ids.hpp"
#include "falls_core/builder.hpp"
#include "falls_core/cut.hpp"
#include "storage_service/layout/partition.hpp"
#include "tests/falls_core/model.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

constexpr int64_t mib = 1 << 20;

// One rank's access, and the file offsets that it must reach.
struct Part {
  int64_t displacement = 0;
  FallsSet pattern;
  int64_t period = 0;
  int64_t view_offset = 0;
  FallsSet memory;
  Offsets file_offsets;

  void name_bytes(int64_t length) {
    const Offsets tile = offsets_of(pattern);
    for (int64_t i = view_offset; i < view_offset + length; ++i) {
      file_offsets.push_back(displacement + i / pattern.size() * period + tile[i % pattern.size()]);
    }
    if (memory.empty()) memory = FallsSet::segment(0, length);
  }
};

Part strided(int64_t displacement, int64_t piece, int64_t period, int64_t length) {
  Part part{displacement, FallsSet::segment(0, piece), period};
  part.name_bytes(length);
  return part;
}

Part draw_part(SeededRandom& random, int64_t max_length) {
  Part part;
  part.displacement = random.between(0, 300);
  part.pattern = random_ascending_set(random, 3).set;
  part.period = part.pattern.upper() + (random.one_in(8) ? random.between(0, 40) : 0);
  part.view_offset = random.between(0, 500);
  const int64_t length = random.one_in(8) ? 0 : random.between(1, max_length);
  if (random.one_in(2)) {
    const FallsSet element = random_ascending_set(random, 2).set;
    const int64_t stride = random.one_in(2) ? element.upper() : -element.upper();
    part.memory = slice(element.repeated(0, stride, length / element.size() + 1), 0, length);
  }
  part.name_bytes(length);
  return part;
}

// Runs the parts side by side, as a collective or not, and keeps a model of the file.
class ModelledRanks {
 public:
  ModelledRanks(const Cluster& cluster, Ticket ticket, FileOptions options = {})
      : cluster_(cluster), ticket_(std::move(ticket)), options_(std::move(options)) {}

  // Parts that overlap write the same bytes there.
  void write(const std::vector<Part>& parts, bool merge) {
    int64_t end = std::ssize(model);
    for (const Part& part : parts) {
      for (const int64_t offset : part.file_offsets) end = std::max(end, offset + 1);
    }
    const Bytes fresh = noise(end, ++calls_);
    model.resize(end);
    for (const Part& part : parts) {
      for (const int64_t offset : part.file_offsets) model[offset] = fresh[offset];
    }
    run(parts, merge, [&](const Part& part, const Call& call) {
      const Offsets places = offsets_of(part.memory);
      for (size_t i = 0; i < places.size(); ++i) {
        *call.memory.address(places[i]) = fresh[part.file_offsets[i]];
      }
      call.file.write(call.view, part.view_offset, call.memory, call.collective);
    });
  }

  void read_and_check(const std::vector<Part>& parts, bool merge) {
    run(parts, merge, [&](const Part& part, const Call& call) {
      Bytes expected = call.buffer;
      const Offsets places = offsets_of(part.memory);
      size_t count = 0;
      for (; count < places.size() && part.file_offsets[count] < std::ssize(model); ++count) {
        expected[places[count] - part.memory.lower()] = model[part.file_offsets[count]];
      }
      EXPECT_EQ(call.file.read(call.view, part.view_offset, call.memory, call.collective), count);
      EXPECT_TRUE(call.buffer == expected);
    });
  }

  bool file_matches_model() { return contents(*cluster_.open(ticket_)) == model; }

  Bytes model;
  int64_t window_size = default_window_size;
  int32_t ranks_that_never_come = 0;
  bool count_on_all = false;
  bool merge_opportunistically = false;  // For accesses that are no collective.

 private:
  struct Call {
    File& file;
    const View& view;
    Bytes& buffer;
    Memory memory;
    const Collective* collective;
  };

  void run(const std::vector<Part>& parts, bool merge,
           const std::function<void(const Part&, const Call&)>& action) {
    std::vector<std::unique_ptr<File>> files;
    std::vector<View> views;
    std::vector<int32_t> members(ticket_.servers.size(), ranks_that_never_come);
    for (const Part& part : parts) {
      File& file = *files.emplace_back(cluster_.open(ticket_, options_));
      views.push_back(file.make_view(part.displacement, part.pattern, part.period));
      const auto touched =
          file.subfiles_touched(views.back(), part.view_offset, part.memory.size());
      std::ranges::transform(members, touched, members.begin(), std::plus());
    }
    const uint64_t id = random_id();
    in_parallel(int(parts.size()), [&](int rank) {
      const FallsSet& layout = parts[rank].memory;
      Bytes buffer(layout.upper() - layout.lower(), std::byte{0xee});
      const Memory memory{reinterpret_cast<uintptr_t>(buffer.data()) - layout.lower(), layout};
      const Collective collective{id, rank, members, window_size,
                                  count_on_all ? int(parts.size()) : 0};
      const Collective opportunistic = Collective::independent(window_size);
      const Collective* alone = merge_opportunistically ? &opportunistic : nullptr;
      action(parts[rank], {*files[rank], views[rank], buffer, memory, merge ? &collective : alone});
    });
  }

  const Cluster& cluster_;
  Ticket ticket_;
  FileOptions options_;
  uint64_t calls_ = 0;
};

std::vector<Part> cyclic(int ranks, int64_t piece, int64_t bytes_each) {
  std::vector<Part> parts;
  parts.reserve(ranks);
  for (int i = 0; i < ranks; ++i)
    parts.push_back(strided(i * piece, piece, ranks * piece, bytes_each));
  return parts;
}

TEST(DataPath, RandomAccessesMatchTheModel) {
  const Cluster cluster(4);
  for (uint64_t seed = 1; seed <= 120 && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    SeededRandom random{std::mt19937_64(seed)};
    const bool large = seed % 20 == 0;
    const int64_t unit = random.between(1, random.one_in(2) ? 20 : large ? 900'000 : 5000);
    const Striping striping{unit, int(random.between(1, 4)), int(random.between(0, 3))};
    const std::string shape =
        std::to_string(random.between(1, 40)) + "x" + std::to_string(random.between(1, 99));
    const std::string grid =
        std::to_string(random.between(1, 3)) + "x" + std::to_string(random.between(1, 3));
    const std::string layout =
        random.one_in(2)
            ? "striped"
            : fmt::format("element=3;dist=BLOCK,CYCLIC(2);shape={};grid={}", shape, grid);
    const Ticket ticket = cluster.client().open(
        std::to_string(seed),
        {.create = true, .striping = striping, .partition = parse_layout(layout, {4, unit})});
    ModelledRanks job(cluster, ticket,
                      {.transport = seed % 3 == 0 ? Transport::tcp : Transport::automatic});
    job.window_size = random.between(min_window_size, 40'000);
    job.count_on_all = seed % 4 == 1;
    job.merge_opportunistically = seed % 8 < 5;
    for (int step = large ? 2 : 5; step > 0; --step) {
      std::vector<Part> parts(random.between(1, large ? 2 : 5));
      for (Part& part : parts) part = draw_part(random, large ? 2 * mib : 12'000);
      job.read_and_check(parts, random.one_in(2));
      job.write(parts, !random.one_in(3));
      if (random.one_in(4)) {
        job.model.resize(random.between(0, 2 * std::ssize(job.model)));
        cluster.open(ticket)->resize(std::ssize(job.model));
      }
      ASSERT_TRUE(job.file_matches_model());
    }
  }
}

TEST(DataPath, AnIrregularViewWorksInItsFirstTileAndBeyond) {
  const Cluster cluster(3);
  SeededRandom random{std::mt19937_64(7)};
  FallsBuilder list;
  for (int64_t i = 0; i < 3000; ++i)
    list.add_segment(50 * i + random.between(0, 9), random.between(1, 40));
  const FallsSet pattern = list.finish();
  const auto file = cluster.open(cluster.create("f", {.unit = 4099}));
  const View view = file->make_view(11, pattern, 150'001);
  Bytes model;
  for (const int64_t first : {int64_t{5}, int64_t{900}, pattern.size() - 7, 3 * pattern.size()}) {
    Part part{11, pattern, 150'001, first};
    part.name_bytes(pattern.size() - 1000);
    const Bytes data = noise(part.memory.size(), first);
    file->write(view, first, Memory::at(data.data(), part.memory));
    model.resize(part.file_offsets.back() + 1);
    for (size_t i = 0; i < data.size(); ++i) model[part.file_offsets[i]] = data[i];
  }
  EXPECT_TRUE(contents(*file) == model);
  EXPECT_EQ(cluster.counter("descriptions"), 2 * 3);  // A part of the list, then all of it.
}

TEST(DataPath, OverlappingAndInterleavedViewsWork) {
  const Cluster cluster(2);
  const Ticket ticket = cluster.create("f", {.unit = 13});
  ModelledRanks writer(cluster, ticket);
  std::vector<Part> columns{{0, FallsSet::segment(0, 4).repeated(0, 40, 30), 4, 50}};
  columns[0].name_bytes(1000);
  writer.write(columns, true);
  EXPECT_TRUE(writer.file_matches_model());

  ModelledRanks reader(cluster, ticket, {.writable = false});
  reader.model = writer.model;
  std::vector<Part> stencil{{3, FallsSet::segment(0, 9).repeated(0, 3, 20), 60, 5}};
  stencil[0].name_bytes(5000);
  reader.read_and_check(stencil, true);
  reader.read_and_check(columns, false);
}

TEST(DataPath, IllegalViewsAreRefusedAndWriteNothing) {
  const Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  const FallsSet four = FallsSet::segment(0, 4);
  for (const FallsSet& pattern :
       {four.shifted(-1), four.repeated(8, -8, 2), four.repeated(0, 2, 2)}) {
    EXPECT_EQ(error_of([&] { file->make_view(0, pattern, 16); }).code(), Code::illegal_view);
  }
  EXPECT_EQ(error_of([&] { file->make_view(-1, four, 4); }).code(), Code::illegal_view);
  const Bytes data = noise(8, 1);
  const Memory eight = Memory::contiguous(data.data(), 8);
  EXPECT_EQ(error_of([&] { file->write(file->make_view(0, four, 2), 0, eight); }).code(),
            Code::illegal_view);
  EXPECT_EQ(error_of([&] { file->write(file->whole(), max_file_size - 7, eight); }).code(),
            Code::overflow);
  EXPECT_EQ(file->size(), 0);
}

TEST(DataPath, ACoveredWindowIsOneWriteAndNoRead) {
  const Cluster cluster(2);
  ModelledRanks job(cluster, cluster.create("f"));
  const auto parts = cyclic(4, 8, 2 * mib);
  job.write(parts, true);
  // Only a machine that stalls a thread for the servers' whole timeout may cost more calls.
  const int64_t slack = 16 * cluster.counter("merge_timeouts");
  const int64_t windows = 8 * mib / default_window_size;
  EXPECT_LE(cluster.counter("disk_writes"), windows + slack);
  EXPECT_LE(cluster.counter("disk_reads"), slack);
  job.read_and_check(parts, true);
  EXPECT_LE(cluster.counter("disk_reads"), windows + 16 * cluster.counter("merge_timeouts"));
  EXPECT_GE(cluster.counter("merged_windows"), windows);
  EXPECT_TRUE(job.file_matches_model());
}

TEST(DataPath, AnOverlapDoesNotHideAGapOfTheSameSize) {
  const Cluster cluster(1);
  ModelledRanks job(cluster, cluster.create("f"));
  job.write({strided(0, 1, 1, 40'000)}, false);
  job.write({strided(0, 8, 16, 16'000), strided(4, 8, 16, 16'000)}, true);
  EXPECT_TRUE(job.file_matches_model());
}

TEST(DataPath, ARankThatNeverComesChangesNothing) {
  const Cluster cluster(2);
  ModelledRanks job(cluster, cluster.create("f"));
  job.ranks_that_never_come = 1;
  job.write(cyclic(3, 24, 2 * mib), true);
  EXPECT_TRUE(job.file_matches_model());
  EXPECT_GE(cluster.counter("merge_timeouts"), 2);
}

TEST(DataPath, RanksThatCannotTalkBeforehandStillMergeWithoutWaiting) {
  const Cluster cluster(3);
  ModelledRanks job(cluster, cluster.create("f", {.unit = 1 << 16}));
  job.count_on_all = true;
  auto parts = cyclic(2, 8, 50'000);     // Nothing for the third server,
  parts.push_back(strided(0, 1, 1, 0));  // and nothing at all.
  job.write(parts, true);
  job.read_and_check(parts, true);
  EXPECT_TRUE(job.file_matches_model());
  EXPECT_EQ(cluster.counter("merge_timeouts"), 0);
  EXPECT_EQ(cluster.counter("disk_writes"), 2);
}

TEST(DataPath, SievedWritesSideBySideAllSurvive) {
  const Cluster cluster(1);
  ModelledRanks job(cluster, cluster.create("f"));
  for (int round = 0; round < 5; ++round) {
    job.write(cyclic(4, 8, mib / 2), false);
    ASSERT_TRUE(job.file_matches_model());
  }
  EXPECT_GT(cluster.counter("sieved_writes"), 0);
}

TEST(DataPath, OpportunisticMergesSideBySideMoveTheRightBytes) {
  const Cluster cluster(2);
  ModelledRanks job(cluster, cluster.create("f"));
  job.merge_opportunistically = true;
  const auto parts = cyclic(4, 24, 5 * mib);
  job.write(parts, false);
  job.read_and_check(parts, false);
  EXPECT_TRUE(job.file_matches_model());
  EXPECT_EQ(cluster.counter("merge_timeouts"), 0);
}

TEST(DataPath, ALockMakesReadChangeWriteSafe) {
  const Cluster cluster(2);
  const Ticket ticket = cluster.create("f", {.unit = 3});
  cluster.open(ticket)->resize(8);
  in_parallel(3, [&](int rank) {
    const auto file = cluster.open(ticket);
    for (int i = 1; i <= 100; ++i) {
      if (rank == 0) {  // Takes no lock, and owns the last byte.
        write_at(*file, 7, {std::byte(i)});
        ASSERT_EQ(contents(*file)[7], std::byte(i));
        continue;
      }
      const auto lock = file->lock(0, 8);
      Bytes bytes = contents(*file);
      bytes[0] = std::byte(int(bytes[0]) + 1);
      write_at(*file, 0, bytes);
    }
  });
  EXPECT_EQ(contents(*cluster.open(ticket))[0], std::byte(200));
}

TEST(DataPath, AProjectionIsSentOnceAndOldOnesAreForgotten) {
  const Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f"));
  const FallsSet huge = FallsSet::segment(0, 8).repeated(0, 1001, int64_t{1} << 36);
  const Bytes data = noise(40'000, 1);
  const Memory memory = Memory::contiguous(data.data(), std::ssize(data));
  for (int i = 0; i < 3; ++i) file->write(file->make_view(0, huge, huge.upper()), i * 99, memory);
  EXPECT_EQ(cluster.counter("descriptions"), 2);
  EXPECT_LT(cluster.counter("description_bytes"), 300);

  std::vector<View> views;
  views.reserve(200);
  for (int i = 0; i < 200; ++i) views.push_back(file->make_view(0, FallsSet::segment(0, 1), 2 + i));
  for (int round = 0; round < 2; ++round) {
    for (const View& view : views) {
      Bytes back(9);
      file->write(view, 0, Memory::contiguous(data.data(), 9));
      file->read(view, 0, Memory::contiguous(back.data(), 9));
      ASSERT_TRUE(std::ranges::equal(back, std::span(data).first(9)));
    }
  }
}

TEST(DataPath, SizeFollowsFarWritesAndPreallocation) {
  const Cluster cluster(3);
  const auto file = cluster.open(cluster.create("f", {.unit = 1000}));
  write_at(*file, 10, {std::byte{7}});
  file->preallocate(5);
  EXPECT_EQ(file->size(), 11);
  file->preallocate(4321);
  Bytes expected(4321);
  expected[10] = std::byte{7};
  EXPECT_TRUE(contents(*file) == expected);
  write_at(*file, int64_t{1} << 40, noise(3, 1));
  EXPECT_EQ(cluster.client().stat("f").size, (int64_t{1} << 40) + 3);
  EXPECT_EQ(cluster.counter("lookups"), 2);  // The create and the stat.
}

}  // namespace
}  // namespace clf::test
