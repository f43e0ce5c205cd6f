// Checks of memory that holds records and is listed field by field, which the driver transposes.
#include <array>
#include <vector>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

// Each record has one more value, which the type leaves out.
constexpr int fields = 11;
constexpr int stride = fields + 1;
constexpr int64_t value = sizeof(int64_t);
constexpr int64_t untouched = -1;
using Values = std::vector<int64_t>;

// Two bands, or two rounds of whole columns; one round; and too little to transpose.
int records_of(int owner) {
  return std::array{100'003, 5'001, 7}[owner % 3];
}

Type by_field(int records) {
  return Type(MPI_Type_create_hvector, fields, 1, value,
              Type(MPI_Type_vector, records, 1, stride, MPI_INT64_T));
}

// The owner's memory when it has the first `count` values of its view, which all differ.
Values memory_with(int64_t count, int owner = rank()) {
  const int records = records_of(owner);
  Values memory(int64_t{records} * stride, untouched);
  for (int64_t i = 0; i < count; ++i)
    memory[i % records * stride + i / records] = i * 8 + owner + 1;
  return memory;
}

struct Way {
  const char* name;
  Family family;
  bool atomic = false;
  Hints hints;
};

class Transposed : public testing::TestWithParam<Way> {
 protected:
  Transposed() {
    file.set_view(0, cyclic(piece * value));
    file.set_atomicity(GetParam().atomic);
    const Values memory = memory_with(count);
    EXPECT_EQ(file.write(GetParam().family, memory.data(), 1, type), count * value);
    barrier();
  }

  // Expects the first `present` values of the view, and nothing else changed.
  void read_back(int64_t present) const {
    EXPECT_OK(MPI_File_seek(file, 0, MPI_SEEK_SET));
    Values memory = memory_with(0);
    EXPECT_EQ(file.read(GetParam().family, memory.data(), 1, type), present * value);
    EXPECT_TRUE(memory == memory_with(present));
  }

  static constexpr int piece = 100;
  const int64_t count = int64_t{records_of(rank())} * fields;
  const Type type = by_field(records_of(rank()));
  const File file{new_name(), create, GetParam().hints};
};

INSTANTIATE_TEST_SUITE_P(
    Ways, Transposed,
    testing::Values(
        Way{"independent", Family::independent}, Way{"collective", Family::collective},
        Way{"nonblocking", Family::nonblocking},
        Way{"nonblocking_collective", Family::nonblocking_collective}, Way{"split", Family::split},
        Way{"atomic", Family::independent, true},
        Way{"atomic_collective", Family::collective, true},
        Way{"two_phase", Family::collective, false, {{"clf_collective", "romio"}}},
        Way{"write_behind", Family::independent, false, {{"clf_write_behind", "enable"}}}),
    [](const auto& test) { return test.param.name; });

TEST_P(Transposed, RanksWithDifferentAmountsWriteAndReadTheValuesInTheTypesOrder) {
  read_back(count);
  file.set_view(0, cyclic(piece * value));
  Values in_view(count);
  EXPECT_EQ(file.read(Family::independent, in_view.data(), static_cast<int>(count), MPI_INT64_T),
            count * value);
  Values expected(count);
  for (int64_t i = 0; i < count; ++i) expected[i] = i * 8 + rank() + 1;
  EXPECT_TRUE(in_view == expected);
}

TEST_P(Transposed, AReadThatMeetsTheEndLeavesTheRestUntouched) {
  // In a late column and in the first, each within the second band and then the first.
  for (const int64_t pieces : {8'765, 8'234, 765, 321}) {
    EXPECT_OK(MPI_File_set_size(file, pieces * size() * piece * value));
    read_back(std::min(count, pieces * piece));
    barrier();
  }
}

}  // namespace
}  // namespace clf::ranks
