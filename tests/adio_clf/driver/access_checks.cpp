// Checks of views, file pointers and counts, with each method of moving data.
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <functional>
#include <random>
#include <thread>

#include "tests/adio_clf/driver/ranks.hpp"

namespace clf::ranks {
namespace {

// The displacements of the first `length` bytes of `type` tiled, as MPI_Pack sees them. The type
// lies between 0 and 64 KiB.
std::vector<int64_t> displacements(MPI_Datatype type, int length) {
  int type_size = 0;
  MPI_Aint lower = 0;
  MPI_Aint extent = 0;
  MPI_Type_size(type, &type_size);
  MPI_Type_get_extent(type, &lower, &extent);
  std::vector<int64_t> places(length);
  for (const int shift : {0, 8}) {
    std::vector<uint8_t> memory(1 << 16);
    for (size_t i = 0; i < memory.size(); ++i) memory[i] = static_cast<uint8_t>(i >> shift);
    std::vector<uint8_t> packed(type_size + 1);
    int used = 0;
    MPI_Pack(memory.data(), 1, type, packed.data(), type_size, &used, MPI_COMM_SELF);
    for (int i = 0; i < length; ++i) places[i] += packed[i % type_size] << shift;
  }
  for (int i = 0; i < length; ++i) places[i] += i / type_size * extent;
  return places;
}

struct Method {
  const char* name;
  Family family;
  Hints hints;
};

class Access : public testing::TestWithParam<Method> {
 protected:
  static Hints hints() {
    Hints hints = GetParam().hints;
    hints.insert({{"striping_unit", "53"}, {"cb_buffer_size", "4096"}});
    return hints;
  }

  static int64_t write(const File& file, const void* data, int count,
                       MPI_Datatype type = MPI_BYTE) {
    return file.write(GetParam().family, data, count, type);
  }
  static int64_t read(const File& file, void* data, int count, MPI_Datatype type = MPI_BYTE) {
    return file.read(GetParam().family, data, count, type);
  }

  // Each rank writes `length(rank)` bytes in two calls, over old data and beyond its end, and reads
  // them in one. The whole file must then equal the model.
  static void check_view(const std::function<Type(int)>& filetype,
                         const std::function<int(int)>& length) {
    constexpr int displacement = 11;
    std::string model = pattern(90, 9);
    const File file(new_name(), create, hints());
    file.fill(model);
    for (int writer = 0; writer < size(); ++writer) {
      const std::string data = pattern(length(writer), writer);
      for (size_t i = 0; const int64_t place : displacements(filetype(writer), length(writer))) {
        model.resize(std::max<size_t>(model.size(), displacement + place + 1));
        model[displacement + place] = data[i++];
      }
    }

    const int total = length(rank());
    const int first = total / 3;
    const std::string data = pattern(total, rank());
    file.set_view(displacement, filetype(rank()));
    EXPECT_EQ(write(file, data.data(), first), first);
    EXPECT_EQ(write(file, data.data() + first, total - first), total - first);
    EXPECT_EQ(file.position(), total);
    EXPECT_OK(MPI_File_seek(file, -total, MPI_SEEK_CUR));
    std::string back(total, '?');
    EXPECT_EQ(read(file, back.data(), total), total);
    EXPECT_EQ(back, data);
    EXPECT_EQ(file.contents(), model);
  }
  static void check_view(const std::function<Type(int)>& filetype, int length) {
    check_view(filetype, [=](int) { return length; });
  }
};

// Every rank is an aggregator.
const Hints two_phase{{"clf_collective", "romio"}, {"cb_config_list", "*:*"}};

INSTANTIATE_TEST_SUITE_P(
    Own, Access,
    testing::Values(Method{"independent", Family::independent, {}},
                    Method{"merged", Family::collective, {}},
                    Method{"nonblocking", Family::nonblocking, {}},
                    Method{"nonblocking_merged", Family::nonblocking_collective, {}},
                    Method{"split", Family::split, {}},
                    Method{"unmerged",
                           Family::collective,
                           {{"romio_cb_read", "disable"}, {"romio_cb_write", "disable"}}}),
    [](const auto& test) { return test.param.name; });
INSTANTIATE_TEST_SUITE_P(
    Generic, Access,
    testing::Values(Method{"sieving", Family::independent, {{"clf_view_io", "disable"}}},
                    Method{"small_sieve",
                           Family::independent,
                           {{"clf_view_io", "disable"},
                            {"ind_rd_buffer_size", "70"},
                            {"ind_wr_buffer_size", "70"}}},
                    Method{"one_aggregator", Family::collective, {{"clf_view_io", "disable"}}},
                    Method{"two_phase", Family::collective, two_phase}),
    [](const auto& test) { return test.param.name; });

TEST_P(Access, HolesKeepOldBytesAndAreZeroBeyondTheEnd) {
  check_view([](int r) { return cyclic(7, 5, r); }, 1500);
}

TEST_P(Access, ZeroLengthBlocksAddNoDataAndMoveNoBound) {
  check_view([](int r) { return blocks({{0, 0}, {1, 0}, {4 + 3 * r, 2}, {40, 0}}, 16); }, 50);
}

TEST_P(Access, ALongIrregularListWorksAcrossItsTiles) {
  constexpr int count = 1400;
  const auto dealt = [](int r) {
    std::mt19937 random(7);
    std::vector<std::pair<int, int>> list;
    for (int i = 0; i < count * size(); ++i) {
      const int length = 1 + static_cast<int>(random() % 5);
      if (static_cast<int>(random() % size()) == r) list.emplace_back(5 * i, length);
    }
    return blocks(list, 5 * count * size());
  };
  check_view(dealt, 7 * count);
}

TEST_P(Access, ARankWithAnEmptyFiletypeOrNoCountTakesPart) {
  const auto only_last = [](int r) { return r == size() - 1 ? 60 : 0; };
  check_view([](int r) { return r == 0 ? blocks({}, 0) : cyclic(4, 0, r); }, only_last);
  check_view([](int r) { return cyclic(4, 0, r); }, 0);
}

TEST_P(Access, AnEmptyViewMovesNothing) {
  const File file(new_name(), create, hints());
  file.set_view(5, blocks({}, 0));
  char byte = 'x';
  EXPECT_EQ(write(file, &byte, 1), 0);
  EXPECT_EQ(read(file, &byte, 1), 0);
  EXPECT_OK(MPI_File_seek(file, 0, MPI_SEEK_END));
  EXPECT_EQ(file.position(), 0);
  EXPECT_EQ(file.size(), 0);
}

TEST_P(Access, ResizingTwiceOrPastTheDataMovesOnlyTheBounds) {
  check_view([](int r) { return Type(MPI_Type_create_resized, cyclic(4, 0, r), -3, 29); }, 70);
  check_view([](int r) { return Type(MPI_Type_create_resized, cyclic(4, 0, r), 100, 16); }, 70);
}

TEST_P(Access, ARaggedDarrayGivesTheBytesThatPackSelects) {
  for (const std::array<int, 2> grid : {std::array{1, 3}, {3, 1}, {2, 2}}) {
    const auto darray = [&](int r) {
      const std::array sizes{11, 11};
      const std::array distributions{MPI_DISTRIBUTE_BLOCK, MPI_DISTRIBUTE_CYCLIC};
      const std::array block{MPI_DISTRIBUTE_DFLT_DARG, 2};
      return Type(MPI_Type_create_darray, grid[0] * grid[1], r, 2, sizes.data(),
                  distributions.data(), block.data(), grid.data(), MPI_ORDER_C, MPI_SHORT);
    };
    check_view(darray, 130);
  }
}

TEST_P(Access, LargeCountConstructorsServeAsFiletypes) {
  check_view([](int r) { return Type(MPI_Type_vector_c, 3, 2, 3, cyclic(2, 0, r)); }, 100);
}

TEST_P(Access, MemoryMayRunBackwardsFromAnyAddress) {
  const File file(new_name(), create, hints());
  std::string data = "abcdefgh";
  const Type backwards(MPI_Type_create_hvector, 4, 1, -2, MPI_BYTE);
  file.set_view(0, cyclic(2));
  EXPECT_EQ(write(file, &data[7], 1, backwards), 4);

  MPI_Aint address = 0;
  MPI_Get_address(&data[1], &address);
  file.set_view(0, cyclic(2));
  EXPECT_EQ(
      read(file, MPI_BOTTOM, 1, Type(MPI_Type_create_hindexed_block, 1, 4, &address, MPI_BYTE)), 4);
  EXPECT_EQ(data, "ahfdbfgh");
  EXPECT_EQ(file.contents(), "hfhfhfdbdbdb");
}

TEST_P(Access, AReadAcrossTheEndIsShortAndLeavesTheTail) {
  const File file(new_name(), create, hints());
  file.fill("0123456789abcde");
  file.set_view(0, cyclic(2));
  std::string buffer(16, '.');
  const std::array<std::string, 3> expected{"0.1.6.7.c.d.....", "2.3.8.9.e.......",
                                            "4.5.a.b........."};
  EXPECT_EQ(read(file, buffer.data(), 8, blocks({{0, 1}}, 2)), 6 - rank());
  EXPECT_EQ(file.position(), GetParam().family <= Family::collective ? 6 - rank() : 8);
  EXPECT_EQ(read(file, buffer.data(), 8), 0);
  EXPECT_EQ(buffer, expected.at(rank()));
}

TEST_P(Access, EveryReaderGetsSharedBytesEvenThroughAViewThatOverlaps) {
  const std::string name = new_name();
  File(name, create, hints()).fill("0123456789abcdef");
  const File file(name, MPI_MODE_RDONLY, hints());
  file.set_view(0, rank() == 1 ? blocks({{0, 3}, {1, 3}}, 8) : blocks({{0, 3}}, 4));
  std::string buffer(9, '.');
  EXPECT_EQ(read(file, buffer.data(), 9), 9);
  EXPECT_EQ(buffer, rank() == 1 ? "01212389a" : "01245689a");
}

// Rank 0 writes into the holes of the others, once each, while they rewrite all around it.
TEST_P(Access, AContiguousWriteBesideASievedOneSurvives) {
  constexpr int rounds = 60;
  const std::string name = new_name();
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank() == 0, 0, &comm);
  const File whole(name, create, {{"striping_unit", "53"}});
  {
    const File file(name, create, rank() == 0 ? Hints() : hints(), comm);
    file.set_view(0, cyclic(1));
    barrier();
    const std::string data(rounds, static_cast<char>('a' + rank()));
    for (int round = 0; round < rounds; ++round) {
      if (rank() != 0) MPI_File_seek(file, 0, MPI_SEEK_SET);
      write(file, data.data(), rank() == 0 ? 1 : rounds);
    }
  }
  MPI_Comm_free(&comm);
  std::string model;
  for (int round = 0; round < rounds; ++round) model += "abc";
  EXPECT_EQ(whole.contents(), model);
}

TEST_P(Access, External32IsBigEndianFromANoncontiguousBuffer) {
  const File file(new_name(), create, hints());
  const Type every_other(MPI_Type_create_resized, MPI_SHORT, 0, 4);
  const auto set_view = [&](MPI_Datatype etype, MPI_Datatype filetype) {
    return MPI_File_set_view(file, 0, etype, filetype, "external32", MPI_INFO_NULL);
  };
  EXPECT_OK(set_view(MPI_SHORT, cyclic(2)));
  const std::array<short, 4> data{0x6162, -1, 0x6364, -1};
  EXPECT_EQ(write(file, &data, 2, every_other), 4);
  EXPECT_OK(set_view(MPI_SHORT, cyclic(2)));
  std::array<short, 6> back{1, 2, 3, 4, 5, 6};
  EXPECT_EQ(read(file, &back, 3, every_other), 4);
  EXPECT_THAT(back, testing::ElementsAre(0x6162, 2, 0x6364, 4, 5, 6));
  EXPECT_EQ(file.contents(), "abababcdcdcd");
}

TEST(Pointers, SeekCountsEtypesOfTheViewAndANewViewStartsAtZero) {
  const File file;
  file.fill(pattern(41, 0));
  // Ints at 10, 18, 26, 34 and 42.
  file.set_view(6, blocks({{4, 4}}, 8), MPI_INT);
  EXPECT_OK(MPI_File_seek(file, -1, MPI_SEEK_END));
  EXPECT_EQ(file.position(), 3);
  EXPECT_ERROR(MPI_File_seek(file, -4, MPI_SEEK_CUR), MPI_ERR_ARG, "negative");
  EXPECT_ERROR(MPI_File_seek(file, 0, 12345), MPI_ERR_ARG, "whence");
  std::string word(4, '?');
  EXPECT_OK(MPI_File_read_at(file, 1, word.data(), 1, MPI_INT, MPI_STATUS_IGNORE));
  EXPECT_EQ(word, pattern(41, 0).substr(18, 4));
  EXPECT_EQ(file.position(), 3);
  MPI_Offset offset = 0;
  EXPECT_ERROR(MPI_File_get_byte_offset(file, -1, &offset), MPI_ERR_ARG, "negative");
  file.set_view(6, MPI_INT, MPI_INT);
  EXPECT_EQ(file.position(), 0);
  EXPECT_OK(MPI_File_read_at(file, 2, word.data(), 1, MPI_INT, MPI_STATUS_IGNORE));
  EXPECT_EQ(word, pattern(41, 0).substr(14, 4));
}

TEST(Pointers, GetViewReturnsAViewWhoseTypesWereFreed) {
  const File file;
  EXPECT_OK(MPI_File_set_view(file, 7, MPI_INT, Type(MPI_Type_vector_c, 2, 1, 3, MPI_INT),
                              "external32", MPI_INFO_NULL));
  MPI_Offset displacement = 0;
  MPI_Datatype etype = MPI_DATATYPE_NULL;
  MPI_Datatype filetype = MPI_DATATYPE_NULL;
  std::array<char, MPI_MAX_DATAREP_STRING> datarep{};
  EXPECT_OK(MPI_File_get_view(file, &displacement, &etype, &filetype, datarep.data()));
  EXPECT_EQ(std::tuple(displacement, etype, std::string(datarep.data())),
            std::tuple(7, MPI_INT, "external32"));
  EXPECT_THAT(displacements(filetype, 9), testing::ElementsAre(0, 1, 2, 3, 12, 13, 14, 15, 16));
  MPI_Type_free(&filetype);
}

TEST(Nonblocking, PostingACollectiveWaitsForNoOtherRank) {
  const File file;
  file.set_view(0, cyclic(1));
  const std::string data(2, static_cast<char>('a' + rank()));
  MPI_Request request = MPI_REQUEST_NULL;
  if (rank() != 0) barrier();
  EXPECT_OK(MPI_File_iwrite_all(file, data.data(), 2, MPI_BYTE, &request));
  if (rank() == 0) barrier();
  EXPECT_EQ(file.position(), 2);
  EXPECT_EQ(wait_for(request), 2);
  EXPECT_EQ(file.contents(), "abcabc");
}

TEST(Nonblocking, SplitAndNonblockingCallsGiveExactCounts) {
  const File file;
  file.set_view(0, cyclic(3));
  const std::string data = pattern(10, rank());
  MPI_Status status{};
  EXPECT_OK(MPI_File_write_at_all_begin(file, 0, data.data(), 10, MPI_BYTE));
  EXPECT_OK(MPI_File_write_at_all_end(file, data.data(), &status));
  EXPECT_EQ(bytes_in(status), 10);
  EXPECT_OK(MPI_File_set_size(file, 27));

  std::string back(12, '.');
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iread(file, back.data(), 4, MPI_BYTE, &request));
  EXPECT_EQ(wait_for(request), 4);
  EXPECT_OK(MPI_File_read_all_begin(file, &back[4], 8, MPI_BYTE));
  EXPECT_OK(MPI_File_read_all_end(file, &back[4], &status));
  EXPECT_EQ(bytes_in(status), 5);
  EXPECT_EQ(back, data.substr(0, 9) + "...");
}

// The ranks enter the two files' collectives in different orders, so a lock held while waiting for
// other ranks would deadlock.
TEST(Threads, CollectivesOnTwoFilesProceedAtOnce) {
  const std::array<File, 2> files;
  const auto work = [&](int which) {
    if (which == rank() % 2) std::this_thread::sleep_for(std::chrono::milliseconds(20));
    files.at(which).set_view(0, cyclic(1));
    const char letter = static_cast<char>('a' + rank() + which);
    EXPECT_OK(MPI_File_write_all(files.at(which), &letter, 1, MPI_BYTE, MPI_STATUS_IGNORE));
  };
  std::thread other(work, 1);
  work(0);
  other.join();
  EXPECT_EQ(files[0].contents() + files[1].contents(), "abcbcd");
}

// Each change swaps the plan, with its write-behind buffer and its locks, under the writing thread.
TEST(Threads, WritesSurviveChangesOfHintsAndAtomicModeBesideThem) {
  constexpr int section = 1 << 20;
  const File file(new_name(), create, {{"clf_write_behind", "enable"}});
  file.set_view(0, blocks({{rank() * section, section}}, size() * section));
  const std::string bytes = pattern(section, rank());
  std::atomic<bool> stop = false;
  int written = 0;
  std::thread writer([&] {
    for (; written < section && !stop; ++written)
      EXPECT_OK(MPI_File_write_at(file, written, &bytes[written], 1, MPI_BYTE, MPI_STATUS_IGNORE));
  });
  for (int i = 0; i < 20; ++i) {
    EXPECT_OK(
        MPI_File_set_info(file, Info(Hints{{"clf_write_behind", i % 2 ? "enable" : "disable"}})));
    file.set_atomicity(true);
    file.set_atomicity(false);
  }
  stop = true;
  writer.join();
  std::string found(written, '\0');
  EXPECT_OK(MPI_File_read_at(file, 0, found.data(), written, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_TRUE(found == bytes.substr(0, written));
}

// `units` times `unit` bytes of addresses. To spare the memory, all units but the last two are the
// same pages.
std::shared_ptr<char> map_cheaply(int64_t unit, int units) {
  constexpr int access = PROT_READ | PROT_WRITE;
  auto* start =
      static_cast<char*>(mmap(nullptr, unit * units, access, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  const int pages = memfd_create("unit", 0);
  EXPECT_EQ(ftruncate(pages, unit), 0);
  for (char* place = start; place < start + (units - 2) * unit; place += unit) {
    EXPECT_TRUE(mmap(place, unit, access, MAP_SHARED | MAP_FIXED | MAP_POPULATE, pages, 0) ==
                place);
  }
  close(pages);
  return {start, [=](char* address) { munmap(address, unit * units); }};
}

TEST(Large, CountsAroundTwoGiBAreExact) {
  constexpr int unit = 251 << 12;  // A whole number of pages and of the pattern's periods.
  constexpr int units = 2089;
  constexpr int64_t total = int64_t{unit} * units;
  static_assert(total > INT_MAX && total - unit < INT_MAX);
  const File file(new_name(), create | MPI_MODE_DELETE_ON_CLOSE);
  const std::string data = pattern(unit, 1);
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iwrite(file, data.data(), units, blocks({{0, unit}}, 0), &request));
  EXPECT_EQ(wait_for(request), total);

  const std::shared_ptr<char> back = map_cheaply(unit, units + 1);
  const auto at = [&](int64_t offset, int length) {
    return std::string(back.get() + offset, length);
  };
  MPI_Status status{};
  EXPECT_OK(MPI_File_read_at_all_c(file, 0, back.get(), total + 5, MPI_BYTE, &status));
  EXPECT_EQ(bytes_in(status), total);
  EXPECT_TRUE(at(0, unit) == data && at(total - unit, unit + 1) == data + '\0');
  EXPECT_OK(MPI_File_iread_at(file, 1, back.get(), INT_MAX, MPI_BYTE, &request));
  EXPECT_EQ(wait_for(request), INT_MAX);
  EXPECT_EQ(at(INT_MAX - 1, 2), std::string(2, data[INT_MAX % unit]));
  EXPECT_OK(MPI_File_write_at(file, 0, back.get(), INT_MAX, MPI_BYTE, &status));
  EXPECT_EQ(bytes_in(status), INT_MAX);
  std::string seam(2, '?');
  EXPECT_OK(MPI_File_read_at(file, INT_MAX - 1, seam.data(), 2, MPI_BYTE, &status));
  EXPECT_EQ(seam, at(INT_MAX - 1, 2));
}

// The file is a hole but for its end.
TEST(Large, OneSharedReadMovesMoreThanFourGiB) {
  constexpr int unit = 1 << 20;
  constexpr int64_t total = (int64_t{1} << 32) + 3;
  const File file(new_name(), create | MPI_MODE_DELETE_ON_CLOSE);
  EXPECT_OK(MPI_File_write_at(file, total - 6, "abcdef", 6, MPI_BYTE, MPI_STATUS_IGNORE));
  const std::shared_ptr<char> back = map_cheaply(unit, 4097);
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iread_shared_c(file, back.get(), total, MPI_BYTE, &request));
  EXPECT_EQ(wait_for(request), total);
  EXPECT_EQ(std::string(back.get() + total - 6, 6), "abcdef");
  EXPECT_EQ(file.shared_position(), total);
}

// The launcher reads the servers' counters around these.

// 2^36 pieces of 3 bytes. The strides are prime, and so coprime to the stripe.
TEST(Counted, AHugeViewIsSetAndAccessed) {
  const Type row(MPI_Type_create_hvector, 1 << 18, 3, 7, MPI_BYTE);
  const Type huge(MPI_Type_create_hvector, 1 << 18, 1, 1'835'017, row);
  const File file(new_name(), create, {{"striping_unit", "64K"}});
  file.set_view(0, huge);
  constexpr MPI_Offset last = (MPI_Offset{3} << 36) - 1;
  MPI_Offset offset = 0;
  EXPECT_OK(MPI_File_seek(file, last, MPI_SEEK_SET));
  EXPECT_OK(MPI_File_get_byte_offset(file, file.position(), &offset));
  EXPECT_EQ(offset, MPI_Offset{1'835'017 + 7} * ((1 << 18) - 1) + 2);

  constexpr int length = 900'000;
  for (int i = 0; i < std::stoi(argument("ACCESSES")); ++i) {
    const std::string data = pattern(length, i);
    std::string back(length, '?');
    const MPI_Offset at = i * (last / 16);
    EXPECT_OK(MPI_File_write_at_all(file, at, data.data(), length, MPI_BYTE, MPI_STATUS_IGNORE));
    EXPECT_OK(MPI_File_read_at(file, at, back.data(), length, MPI_BYTE, MPI_STATUS_IGNORE));
    EXPECT_TRUE(back == data);
  }
}

TEST(Counted, IndependentCallsInterleave) {
  constexpr int length = 8 << 20;
  const File file;
  file.set_view(0, cyclic(4));
  const std::string data = pattern(length, rank());
  for (int round = 0; round < 8; ++round) {
    barrier();
    EXPECT_EQ(file.write(Family::independent, data.data(), length), length);
  }
  std::string back(length, '?');
  EXPECT_OK(MPI_File_read_at(file, length, back.data(), length, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_TRUE(back == data);
}

TEST(Counted, RanksInterleaveFourBytePieces) {
  constexpr int length = 4 * 300'000;
  const File file;
  file.set_view(0, cyclic(4));
  const std::string data = pattern(length, rank());
  EXPECT_OK(MPI_File_write_all(file, data.data(), length, MPI_BYTE, MPI_STATUS_IGNORE));
}

}  // namespace
}  // namespace clf::ranks
