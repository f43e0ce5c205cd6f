// Checks of what ranks share: the shared file pointer, and bytes in atomic mode.
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <set>
#include <thread>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

std::string letters(int length) {
  return std::string(length, static_cast<char>('a' + rank()));
}

TEST(SharedPointer, ConcurrentWritesNeitherOverlapNorLeaveGapsAndKeepEachRanksOrder) {
  constexpr int records = 40;
  const File file(new_name(), create, {{"striping_unit", "10"}});
  file.set_view(3, blocks({{0, 4}}, 6), MPI_INT);
  std::vector<std::array<int, 2>> own(records);
  std::vector<MPI_Request> requests(records, MPI_REQUEST_NULL);
  for (int i = 0; i < records; ++i) {
    own[i] = {rank(), i};
    EXPECT_OK(i % 2 ? MPI_File_iwrite_shared_c(file, &own[i], 2, MPI_INT, &requests[i])
                    : MPI_File_write_shared(file, &own[i], 2, MPI_INT, MPI_STATUS_IGNORE));
  }
  EXPECT_OK(MPI_Waitall(records, requests.data(), MPI_STATUSES_IGNORE));
  barrier();
  EXPECT_EQ(file.shared_position(), 2 * records * size());
  EXPECT_EQ(file.position(), 0);

  std::vector<std::array<int, 2>> all(records * size());
  EXPECT_OK(MPI_File_read(file, all.data(), 2 * records * size(), MPI_INT, MPI_STATUS_IGNORE));
  std::erase_if(all, [](const auto& record) { return record[0] != rank(); });
  EXPECT_EQ(all, own);
  EXPECT_TRUE(std::filesystem::is_empty("."));
}

TEST(SharedPointer, EachByteGoesToOneReader) {
  const File file;
  file.fill("\1\2\4\10\20\40");
  std::array<char, 2> bytes{};
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iread_shared(file, &bytes[0], 1, MPI_BYTE, &request));
  EXPECT_OK(MPI_File_read_shared_c(file, &bytes[1], 1, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_EQ(wait_for(request), 1);
  int seen = bytes[0] + bytes[1];
  MPI_Allreduce(MPI_IN_PLACE, &seen, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  EXPECT_EQ(seen, 63);
  EXPECT_LT(bytes[0], bytes[1]);
}

TEST(SharedPointer, OrderedCallsGoByRankWithAnyCounts) {
  for (const char* method : {"disk_directed", "romio"}) {
    const File file(new_name(), create, {{"clf_collective", method}, {"striping_unit", "2"}});
    const std::string data = letters(3);
    MPI_Status status{};
    EXPECT_OK(MPI_File_write_ordered(file, data.data(), rank(), MPI_BYTE, &status));
    EXPECT_EQ(bytes_in(status), rank());
    EXPECT_OK(MPI_File_write_ordered_c(file, data.data(), 0, MPI_BYTE, &status));
    EXPECT_OK(MPI_File_write_ordered_begin_c(file, data.data(), 3 - rank(), MPI_BYTE));
    EXPECT_OK(MPI_File_write_ordered_end(file, data.data(), &status));
    EXPECT_EQ(bytes_in(status), 3 - rank());
    EXPECT_EQ(file.shared_position(), 9);
    EXPECT_EQ(file.contents(), "bccaaabbc");

    std::string back(4, '.');
    EXPECT_OK(MPI_File_read_ordered(file, &back[0], 2, MPI_BYTE, &status));
    EXPECT_OK(MPI_File_read_ordered_begin(file, &back[2], 2, MPI_BYTE));
    EXPECT_OK(MPI_File_read_ordered_end(file, &back[2], &status));
    EXPECT_EQ(bytes_in(status), 2 - rank());
    EXPECT_EQ(back, (std::array{"bcbb", "cac.", "aa.."}.at(rank())));
  }
}

TEST(SharedPointer, SeekCountsEtypesAndANewViewResetsBothPointers) {
  const File file;
  file.fill(pattern(41, 0));
  // Ints at 10, 18, 26, 34 and 42.
  file.set_view(6, blocks({{4, 4}}, 8), MPI_INT);
  EXPECT_OK(MPI_File_seek_shared(file, -3, MPI_SEEK_END));
  EXPECT_EQ(file.shared_position(), 1);
  EXPECT_OK(MPI_File_seek_shared(file, 2, MPI_SEEK_CUR));
  EXPECT_ERROR(MPI_File_seek_shared(file, -4, MPI_SEEK_CUR), MPI_ERR_ARG, "negative");
  EXPECT_ERROR(MPI_File_seek_shared(file, rank(), MPI_SEEK_SET), MPI_ERR_NOT_SAME, "offset");
  EXPECT_ERROR(MPI_File_seek_shared(file, 0, 12345), MPI_ERR_ARG, "whence");
  EXPECT_EQ(file.shared_position(), 3);
  EXPECT_OK(MPI_File_seek(file, 2, MPI_SEEK_SET));
  file.set_view(0, MPI_BYTE);
  EXPECT_EQ(std::pair(file.position(), file.shared_position()),
            std::pair(MPI_Offset{0}, MPI_Offset{0}));
}

TEST(SharedPointer, StartsAtTheEndWhenAppendingAndBelongsToOneOpen) {
  const std::string name = new_name();
  const File first(name);
  first.fill("old");
  const File second(name, MPI_MODE_WRONLY | MPI_MODE_APPEND);
  EXPECT_OK(MPI_File_write_ordered(second, letters(1).data(), 1, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_EQ(first.shared_position(), 0);
  EXPECT_EQ(second.shared_position(), 6);
  EXPECT_EQ(first.contents(), "oldabc");
}

TEST(SharedPointer, CountsPastFourGiB) {
  constexpr MPI_Offset start = (MPI_Offset{1} << 32) - 2;
  const File file(new_name(), create | MPI_MODE_DELETE_ON_CLOSE);
  EXPECT_OK(MPI_File_seek_shared(file, start, MPI_SEEK_SET));
  EXPECT_OK(MPI_File_write_ordered(file, letters(2).data(), 2, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_EQ(std::pair(file.shared_position(), file.size()), std::pair(start + 6, start + 6));
  std::string back(6, '.');
  EXPECT_OK(MPI_File_read_at(file, start, back.data(), 6, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_EQ(back, "aabbcc");
}

TEST(SharedPointer, ARefusedCallLeavesIt) {
  const std::string name = new_name();
  const File file(name);
  file.set_view(0, MPI_INT, MPI_INT);
  int value = 0;
  const bool bad = rank() == 1;
  EXPECT_ERROR(MPI_File_write_ordered(file, &value, bad ? -1 : 1, MPI_INT, MPI_STATUS_IGNORE),
               MPI_ERR_COUNT, "rank 1: ");
  EXPECT_ERROR(MPI_File_read_ordered_begin(file, &value, 1, bad ? MPI_SHORT : MPI_INT), MPI_ERR_IO,
               "whole number of etypes");
  EXPECT_ERROR(MPI_File_write_shared(file, &value, 1, MPI_DATATYPE_NULL, MPI_STATUS_IGNORE),
               MPI_ERR_TYPE, "MPI_DATATYPE_NULL");
  EXPECT_EQ(file.shared_position(), 0);
  const File reader(name, MPI_MODE_RDONLY);
  EXPECT_ERROR(MPI_File_write_shared(reader, &value, 1, MPI_INT, MPI_STATUS_IGNORE),
               MPI_ERR_READ_ONLY, "reading only");
  EXPECT_EQ(reader.shared_position(), 0);
  EXPECT_ERROR(
      MPI_File_read_shared(File(name, MPI_MODE_WRONLY), &value, 1, MPI_INT, MPI_STATUS_IGNORE),
      MPI_ERR_ACCESS, "writing only");
}

TEST(SharedPointer, ASequentialFileTakesItsViewFromItAndRefusesAllElse) {
  const std::string name = new_name();
  const File file(name, MPI_MODE_CREATE | MPI_MODE_WRONLY | MPI_MODE_SEQUENTIAL);
  const std::string data = letters(2);
  if (rank() == 2) MPI_File_write_shared(file, "head", 4, MPI_BYTE, MPI_STATUS_IGNORE);
  file.set_view(MPI_DISPLACEMENT_CURRENT, blocks({{0, 2}}, 3), MPI_SHORT);
  EXPECT_OK(MPI_File_write_ordered(file, data.data(), 1, MPI_SHORT, MPI_STATUS_IGNORE));
  file.set_view(MPI_DISPLACEMENT_CURRENT, MPI_BYTE);
  EXPECT_OK(MPI_File_write_ordered(file, data.data(), 1, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_EQ(File(name).contents(), std::string("headaa\0bb\0cc\0abc", 16));

  MPI_Offset offset = 0;
  MPI_Datatype type = MPI_DATATYPE_NULL;
  std::array<char, MPI_MAX_DATAREP_STRING> datarep{};
  EXPECT_OK(MPI_File_get_view(file, &offset, &type, &type, datarep.data()));
  EXPECT_EQ(offset, 13);
  EXPECT_ERROR(MPI_File_set_view(file, 0, MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL), MPI_ERR_ARG,
               "MPI_DISPLACEMENT_CURRENT");
  for (const int code :
       {MPI_File_write(file, "x", 1, MPI_BYTE, MPI_STATUS_IGNORE),
        MPI_File_write_at_all(file, 0, "x", 1, MPI_BYTE, MPI_STATUS_IGNORE),
        MPI_File_write_all_begin(file, "x", 1, MPI_BYTE), MPI_File_seek(file, 0, MPI_SEEK_SET),
        MPI_File_seek_shared(file, 0, MPI_SEEK_SET), MPI_File_get_position(file, &offset)}) {
    EXPECT_ERROR(code, MPI_ERR_UNSUPPORTED_OPERATION, "");
  }
}

// Pieces of 64 bytes in stripes of 1000, so that an access is a few chunks on each of 3 servers.
constexpr int piece = 64;
constexpr int tiles = 1500;

struct Way {
  const char* name;
  Family family;
  Hints hints;
};

class Atomic : public testing::TestWithParam<Way> {
 protected:
  static Hints hints() {
    Hints hints = GetParam().hints;
    // A sieve that held a whole access would make it atomic by its own lock.
    hints.insert(
        {{"striping_unit", "1000"}, {"cb_buffer_size", "4096"}, {"ind_wr_buffer_size", "64K"}});
    return hints;
  }
};

INSTANTIATE_TEST_SUITE_P(
    Ways, Atomic,
    testing::Values(Way{"independent", Family::independent, {}},
                    Way{"collective", Family::collective, {}},
                    Way{"nonblocking", Family::nonblocking, {}},
                    Way{"nonblocking_collective", Family::nonblocking_collective, {}},
                    Way{"split", Family::split, {}},
                    Way{"sieving", Family::independent, {{"clf_view_io", "disable"}}},
                    Way{"two_phase", Family::collective, {{"clf_collective", "romio"}}}),
    [](const auto& test) { return test.param.name; });

// The values in pieces `first`, `first + step`, ... of `data`.
std::set<char> values_in(const std::string& data, int first = 0, int step = 1) {
  std::set<char> values;
  for (size_t at = first * piece; at < data.size(); at += step * piece) {
    values.insert({data[at], data[at + piece - 1]});
  }
  return values;
}

// In each tile all ranks have the first piece, and each has one of the others to itself.
TEST_P(Atomic, NoReadSeesAMixOfTwoWrites) {
  const File file(new_name(), create, hints());
  file.set_atomicity(true);
  file.set_view(0, blocks({{0, piece}, {(2 + rank()) * piece, piece}}, (2 + size()) * piece));
  constexpr int length = 2 * piece * tiles;
  int mixed = 0;
  for (int round = 0; round < 30; ++round) {
    const auto value = static_cast<char>(1 + round * size() + rank());
    std::string data(length, value);
    EXPECT_OK(MPI_File_seek(file, 0, MPI_SEEK_SET));
    EXPECT_EQ(file.write(GetParam().family, data.data(), length), length);
    EXPECT_OK(MPI_File_seek(file, 0, MPI_SEEK_SET));
    EXPECT_EQ(file.read(GetParam().family, data.data(), length), length);
    mixed += values_in(data, 0, 2).size() != 1;
    EXPECT_EQ(values_in(data, 1, 2), std::set{value});
  }
  EXPECT_EQ(mixed, 0);
}

// The launcher checks that this takes no lock.
TEST_P(Atomic, DisjointViewsMoveTheRightBytes) {
  const File file(new_name(), create, hints());
  file.set_view(0, cyclic(1));
  file.set_atomicity(true);
  std::string data = letters(9000);
  EXPECT_EQ(file.write(GetParam().family, data.data(), 9000), 9000);
  file.set_view(0, cyclic(1, 0, (rank() + 1) % size()));
  EXPECT_EQ(file.read(GetParam().family, data.data(), 9000), 9000);
  EXPECT_EQ(data, std::string(9000, static_cast<char>('a' + (rank() + 1) % size())));
}

TEST(AtomicMode, HoldsBetweenTheThreadsAndPendingCallsOfOneProcess) {
  const File file(new_name() + letters(1), create, {{"striping_unit", "1000"}}, MPI_COMM_SELF);
  file.set_view(0, blocks({{0, piece}}, 2 * piece));
  file.set_atomicity(true);
  constexpr int length = piece * tiles;
  const auto work = [&](char first) {
    std::string back(length, '\0');
    for (char value = first; value < first + 25; ++value) {
      const std::string data(length, value);
      MPI_Request request = MPI_REQUEST_NULL;
      EXPECT_OK(MPI_File_iwrite_at(file, 0, data.data(), length, MPI_BYTE, &request));
      EXPECT_OK(MPI_File_read_at(file, 0, back.data(), length, MPI_BYTE, MPI_STATUS_IGNORE));
      EXPECT_EQ(values_in(back).size(), 1);
      wait_for(request);
    }
  };
  const std::jthread other(work, 'A');
  work('a');
}

TEST(AtomicMode, IsReportedAndMustBeTheSameOnAllRanks) {
  const File file;
  int flag = -1;
  EXPECT_ERROR(MPI_File_set_atomicity(file, rank()), MPI_ERR_NOT_SAME, "atomicity");
  for (const bool atomic : {false, true, true, false}) {
    file.set_atomicity(atomic);
    EXPECT_OK(MPI_File_get_atomicity(file, &flag));
    EXPECT_EQ(flag, atomic);
  }
}

// The launcher reads the servers' counters around these.

// Rank 0 writes a byte that rank 1 could reach, but rank 1 starts after it.
TEST(Counted, OneRankLocksWhileTwoMerge) {
  const File file;
  file.set_atomicity(true);
  file.set_view(0, rank() == 0 ? blocks({{0, 1}}, 1 << 30) : blocks({{rank() - 1, 1}}, 2));
  const int length = rank() == 0 ? 1 : 50'000;
  const std::string data = letters(length);
  for (const Family family : {Family::collective, Family::nonblocking_collective}) {
    EXPECT_OK(MPI_File_seek(file, rank() == 0 ? 0 : 1, MPI_SEEK_SET));
    EXPECT_EQ(file.write(family, data.data(), length), length);
  }
}

TEST(Counted, OrderedWritesOfNothingAndOfBytes) {
  const File file(new_name(), create, {{"striping_factor", "1"}, {"start_iodevice", "0"}});
  file.set_view(0, MPI_BYTE);
  EXPECT_OK(MPI_File_seek_shared(file, 5, MPI_SEEK_SET));
  const int count = std::stoi(argument("BYTES"));
  EXPECT_EQ(file.write(Family::ordered, letters(count).data(), count), count);
}

// Two jobs run this. In the first, rank 0 touches a bad page while it holds its locks, and stays
// there until the launcher kills it.
TEST(LockHolder, WritesOverlappingBytes) {
  const File file("clf:/contended", create, {{"striping_unit", "1000"}});
  file.set_atomicity(true);
  constexpr int length = 6000;
  std::string data = letters(2 * length);
  const void* buffer = data.data();
  if (argument("ROLE") == "holder" && rank() == 0) {
    std::ofstream(argument("PID_FILE")) << getpid();
    buffer = mmap(nullptr, 2 * length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    std::signal(SIGSEGV, [](int) { pause(); });
  }
  if (rank() == 0) file.write(Family::independent, buffer, length, blocks({{0, 1}}, 2));
  EXPECT_EQ(file.contents(), std::string(length, 'a'));
}

}  // namespace
}  // namespace clf::ranks
