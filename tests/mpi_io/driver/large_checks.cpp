// Checks of calls that move more bytes than an int can count.
#include <sys/mman.h>

#include <array>
#include <climits>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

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

// A count and a type for that many bytes. An MPI without large counts needs a large type.
std::pair<MPI_Count, Type> many_bytes(int64_t total) {
  if (MPI_VERSION >= 4) return {total, Type(MPI_Type_dup, MPI_BYTE)};
  constexpr int block = 1 << 30;
  const auto whole = static_cast<int>(total / block);
  const Type blocks(MPI_Type_vector, whole, block, block, MPI_BYTE);
  const std::array lengths{1, static_cast<int>(total % block)};
  const std::array<MPI_Aint, 2> places{0, MPI_Aint{whole} * block};
  const std::array<MPI_Datatype, 2> types{blocks, MPI_BYTE};
  return {1, Type(MPI_Type_create_struct, 2, lengths.data(), places.data(), types.data())};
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
  const auto [count, type] = many_bytes(total + 5);
  EXPECT_OK(MPI_File_read_at_all_c(file, 0, back.get(), count, type, &status));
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
  const auto [count, type] = many_bytes(total);
  EXPECT_OK(MPI_File_iread_shared_c(file, back.get(), count, type, &request));
  EXPECT_EQ(wait_for(request), total);
  EXPECT_EQ(std::string(back.get() + total - 6, 6), "abcdef");
  EXPECT_EQ(file.shared_position(), total);
}

}  // namespace
}  // namespace clf::ranks
