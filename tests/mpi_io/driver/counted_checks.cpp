// Accesses around which the launcher reads the servers' counters.
#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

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
