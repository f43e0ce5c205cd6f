// Checks of views, file pointers and counts, with each method of moving data.
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <functional>
#include <random>
#include <thread>

#include "tests/mpi_io/driver/ranks.hpp"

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
      const std::array<int, 2> distributions{MPI_DISTRIBUTE_BLOCK, MPI_DISTRIBUTE_CYCLIC};
      const std::array<int, 2> block{MPI_DISTRIBUTE_DFLT_DARG, 2};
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

}  // namespace
}  // namespace clf::ranks
