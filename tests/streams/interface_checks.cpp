// The modes, plain arrays, text and the stored fixture.
#include <cstdio>
#include <fstream>
#include <random>
#include <sstream>

#include "tests/streams/ranks.hpp"

namespace clf::streams::test {
namespace {

using testing::Each;
using testing::SizeIs;

File create(int64_t vps) {
  return {MPI_COMM_WORLD, path(), Access::create, {{vps}}};
}

File reopen(Access access = Access::read) {
  return {MPI_COMM_WORLD, path(), access};
}

// The 8-byte numbers from 0 to below `count`.
std::string counting(int64_t count) {
  std::string bytes;
  for (int64_t i = 0; i < count; ++i) bytes.append(reinterpret_cast<const char*>(&i), sizeof i);
  return bytes;
}

TEST(Interface, EachCallGetsTheFastestModeThatItAllows) {
  File file = create(10);
  const std::vector<int64_t> values(2 * file.local_count());
  const auto mode_of = [&](const Pieces& pieces) {
    file.write(values, pieces);
    return file.mode();
  };
  std::vector<uint8_t> mask(file.local_count(), 1);
  const std::vector<size_t> sizes(file.local_count(), 8);
  EXPECT_EQ(mode_of({}), Mode::nb);
  EXPECT_EQ(mode_of({.sizes = sizes, .active = mask}), Mode::nb);
  EXPECT_EQ(mode_of({.stride = rank() == 0 ? 16U : 8U}), Mode::cb);
  EXPECT_EQ(mode_of({}), Mode::cb);
  file.seek(8);
  EXPECT_EQ(mode_of({}), Mode::nb);
  file.seek(0, From::end);
  mask[0] = rank() == ranks() - 1 ? 0 : 1;
  EXPECT_EQ(mode_of({.active = mask}), Mode::ib);
  file.seek(40);
  EXPECT_EQ(mode_of({}), Mode::ib);
  file.seek(0);
  EXPECT_EQ(mode_of({}), Mode::nb);
  EXPECT_EQ(mode_of({.size = 3}), Mode::cb);
  EXPECT_EQ(mode_of({.size = rank() == 0 ? 1 : 2}), Mode::ib);
}

TEST(Interface, ParallelWritesTakeOneReductionAndElementalCallsNone) {
  File file = create(1000);
  const std::vector<int64_t> values = numbered(file, 0);
  traffic = {};
  file.write(values);
  EXPECT_EQ(traffic.collective_writes, 1);
  for (int i = 0; i < 9; ++i) file.write(values, {.size = 4});
  EXPECT_EQ(traffic.collective_writes, 1);
  file.seek(0);
  EXPECT_EQ(traffic.reductions, 11);
  // The other ranks are in the barrier meanwhile.
  if (rank() == 0) {
    Stream stream = file.stream(7);
    int64_t value = 0;
    stream.read(&value, sizeof value);
    EXPECT_EQ(value, 7);
    const std::string large(2 << 20, 'x');
    stream.write(large.data(), large.size());
  }
  barrier();
  file.write(values);
  EXPECT_EQ(file.mode(), Mode::ib);
  EXPECT_EQ(traffic.reductions, 12);
}

TEST(Interface, SmallIndependentAccessesReachTheFileAsLargeOnes) {
  constexpr int64_t vps = 40000;
  File file = create(vps);
  if (rank() == 0) file.stream(0).seek(1);
  traffic = {};
  for (int step = 0; step < 32; ++step) file.write(numbered(file, step));
  file.close();
  const int64_t mib = file.local_count() * 32 * 8 / (1 << 20) + 1;
  EXPECT_LE(traffic.writes, 2 * mib + 4);

  file = reopen();
  if (rank() == 0) file.stream(0).seek(1);
  traffic = {};
  std::vector<int64_t> values(file.local_count());
  for (int step = 0; step < 32; ++step) {
    file.read(values);
    ASSERT_TRUE(values == numbered(file, step));
  }
  EXPECT_LE(traffic.reads, 4 * mib + 16);
}

TEST(Interface, AFileThatIsAllNbIsAPlainArray) {
  File file = create(1001);
  for (const int64_t row : {2, 0, 1, 3}) {
    file.seek(8 * row);
    file.write(numbered(file, 1001 * row));
  }
  file.close();
  EXPECT_TRUE(contents(path()) == counting(4004));
}

TEST(Interface, APlainArrayOpensAndCanBeExtended) {
  put(path(), counting(3 * 2000));
  File file(MPI_COMM_WORLD, path(), Access::read, {.extents = {40, 50}, .element_size = 8});
  std::vector<int64_t> values(file.local_count());
  file.read(values);
  EXPECT_EQ(file.mode(), Mode::nb);
  EXPECT_EQ(values, numbered(file, 0));
  std::array<int64_t, 3> rest{};
  EXPECT_EQ(file.stream(file.first_vp()).read(rest.data(), sizeof rest), 16);
  EXPECT_THAT(rest, testing::ElementsAre(file.first_vp() + 2000, file.first_vp() + 4000, 0));

  file = File(MPI_COMM_WORLD, path(), Access::update, {.extents = {40, 50}, .element_size = 8});
  file.seek(0, From::end);
  file.write(numbered(file, 6000));
  file.close();
  EXPECT_TRUE(contents(path()) == counting(4 * 2000));
  file = reopen();
  EXPECT_THAT(file.extents(), testing::ElementsAre(40, 50));
  for (int64_t row = 0; row < 4; ++row) {
    file.read(values);
    EXPECT_EQ(values, numbered(file, 2000 * row));
  }
}

TEST(Interface, TextIsPrintedAndScannedAsByTheCLibrary) {
  File file = create(9);
  const std::string long_word(300, 'w');
  for (const int64_t vp : numbered(file, 0)) {
    EXPECT_EQ(file.stream(vp).print("%ld %.2f;%s\n\nend", vp, 0.25, long_word.c_str()), 312);
  }
  file.close();
  file = reopen();
  for (const int64_t vp : numbered(file, 0)) {
    Stream stream = file.stream(vp);
    int64_t number = -1;
    double fraction = 0;
    EXPECT_EQ(stream.scan("%ld %lf", &number, &fraction), 2);
    EXPECT_EQ(number, vp);
    EXPECT_EQ(fraction, 0.25);
    EXPECT_EQ(stream.scan("%ld", &number), 0);
    EXPECT_EQ(stream.tell(), 6);
    EXPECT_EQ(stream.read_line(), ';' + long_word);
    EXPECT_EQ(stream.read_line(), "");
    EXPECT_EQ(stream.read_line(), "end");
    EXPECT_EQ(stream.read_line(), std::nullopt);
    EXPECT_EQ(stream.scan("%ld", &number), EOF);
    stream.seek(7);
    std::array<char, 400> word{};
    EXPECT_EQ(stream.scan("%399s", word.data()), 1);
    EXPECT_EQ(word.data(), long_word);
    EXPECT_EQ(stream.tell(), 307);
  }
}

TEST(Interface, AFarGapTakesNoRoom) {
  constexpr int64_t far = int64_t{1} << 50;
  File file = create(7);
  file.seek(far);
  file.write(numbered(file, 1));
  file.close();
  EXPECT_THAT(contents(path()), SizeIs(testing::Lt(100)));
  file = reopen();
  std::vector<int64_t> values(file.local_count(), -1);
  file.seek(-16, From::end);
  file.read(values);
  EXPECT_THAT(values, Each(0));
  file.read(values);
  EXPECT_EQ(values, numbered(file, 1));
}

TEST(Interface, AGapOfManySmallRowsTakesFewWrites) {
  File file = create(7);
  file.seek(80000);
  traffic = {};
  file.write(numbered(file, 1));
  file.close();
  EXPECT_LE(traffic.collective_writes, 2);
  file = reopen();
  for (const std::string& stream : read_whole(file)) {
    ASSERT_THAT(stream, SizeIs(80008));
    EXPECT_EQ(stream.find_first_not_of('\0'), 80000);
  }
}

// Enough VPs and blocks for whole tiles, for walks along a VP's blocks, and for jumps past them.
TEST(Interface, LongIbStreamsAreReadInStepByMasksAndBackwards) {
  constexpr int64_t vps = 9000;
  constexpr int64_t steps = 200;
  File file(MPI_COMM_SELF, path(std::to_string(rank())), Access::create, {{vps}});
  std::vector<uint8_t> even(vps);
  std::vector<uint8_t> odd(vps);
  for (int64_t vp = 0; vp < vps; ++vp) (vp % 2 == 0 ? even : odd)[vp] = 1;
  std::vector<int64_t> values(vps);
  const auto expect_step = [&](int64_t step) {
    if (step % 3 == 0) {
      EXPECT_EQ(file.read(values, {.active = even}) + file.read(values, {.active = odd}), 8 * vps);
    } else {
      std::vector<size_t> counts(vps);
      EXPECT_EQ(file.read(values, {}, counts), 8 * vps);
      EXPECT_TRUE(counts == std::vector<size_t>(vps, 8));
    }
    EXPECT_TRUE(values == numbered(file, step * vps)) << "step " << step;
  };
  for (int64_t step = 0; step < steps; ++step) {
    if (step % 5 == 0) file.write(numbered(file, step * vps), {.active = odd});
    file.write(numbered(file, step * vps), {.active = step % 5 == 0 ? even : Mask()});
  }
  file.seek(0);
  for (int64_t step = 0; step < steps; ++step) expect_step(step);
  file.close();
  file = File(MPI_COMM_SELF, path(std::to_string(rank())), Access::read);
  for (int64_t step = steps - 1; step >= 0; step -= 11) {
    file.seek(8 * step);
    expect_step(step);
  }
}

TEST(Interface, ManyOverlappingWritesInAnyOrderShowTheLatestBytes) {
  std::mt19937 random(rank());
  std::string model(100'000, '\0');
  File file(MPI_COMM_SELF, path(std::to_string(rank())), Access::create, {{1}});
  Stream stream = file.stream(0);
  const auto overwrite = [&](size_t position, size_t size) {
    const std::string piece(size, static_cast<char>(random()));
    model.replace(position, size, piece);
    stream.seek(static_cast<int64_t>(position));
    stream.write(piece.data(), size);
  };
  for (size_t end = model.size(); end > 0; end -= 10) overwrite(end - 10, 10);
  for (int i = 0; i < 5000; ++i) {
    overwrite(random() % (model.size() - 100), 1 + random() % 100);
    if (i % 1000 < 3) {
      ASSERT_TRUE(read_whole(file).at(0) == model) << i;
    }
  }
  file.close();
  file = File(MPI_COMM_SELF, path(std::to_string(rank())), Access::read);
  EXPECT_TRUE(read_whole(file).at(0) == model);
}

TEST(Interface, AFileWithNothingWrittenKeepsItsShape) {
  put(path(), "what was there");
  create(2);
  File file = reopen();
  EXPECT_THAT(file.extents(), testing::ElementsAre(2));
  EXPECT_THAT(read_whole(file), Each(""));
}

// The file was written by 3 ranks, and updated by 2.
TEST(Interface, TheFixtureOfFormat1IsReadWhole) {
  const std::array<std::string, 6> expected{
      "a0A0b0B0c0.",     "a1A1b1B1c1.ib 1", "a2A2b2B2c2.",
      "a3A**3B3c3.ib 3", "a4A4b4B4c4.",     std::string("a5A5b5B5c5.ib 5\0\0\0end", 21)};
  for (const char* ending : {"", ".meta"}) {
    std::ostringstream bytes;
    bytes << std::ifstream(std::string(FIXTURES "format1.streams") + ending).rdbuf();
    put(path() + ending, bytes.str());
  }
  for (int count = 1; count <= ranks(); ++count) {
    on_ranks(count, [&](MPI_Comm communicator) {
      File file(communicator, path(), Access::read);
      EXPECT_THAT(file.extents(), testing::ElementsAre(2, 3));
      EXPECT_THAT(read_whole(file), testing::ElementsAreArray(std::span(expected).subspan(
                                        file.first_vp(), file.local_count())));
    });
  }
}

}  // namespace
}  // namespace clf::streams::test
