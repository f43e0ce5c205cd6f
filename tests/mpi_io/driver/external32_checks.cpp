// Checks of data representations. The expected bytes are those that the MPI standard prescribes.

#include <array>
#include <climits>
#include <limits>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

std::string hex(const std::string& bytes) {
  std::string text;
  for (const unsigned char byte : bytes) {
    text += {"0123456789abcdef"[byte >> 4], "0123456789abcdef"[byte & 15]};
  }
  return text;
}

// One element, packed, and the same in external32.
struct Sample {
  std::string native;
  std::string external;

  Sample operator+(const Sample& next) const {
    return {native + next.native, external + next.external};
  }
};

template <typename Value>
Sample sample(Value value, const std::string& external) {
  return {std::string(reinterpret_cast<const char*>(&value), sizeof value), external};
}

// The padding of a long double is not compared.
Sample long_double_sample() {
  Sample result = sample(-1.0L - 0x1p-60L, "bfff0000000000000010000000000000");
  if (std::numeric_limits<long double>::digits == 64) result.native.replace(10, 6, 6, '?');
  return result;
}

std::vector<std::pair<Sample, std::vector<MPI_Datatype>>> samples() {
  const Sample int32 = sample<int32_t>(-0x01020305, "fefdfcfb");
  const Sample int16 = sample<int16_t>(0x0102, "0102");
  const Sample a_long = sample(-2L, "fffffffe");
  const Sample single = sample(1.5F, "3fc00000");
  const Sample twice = sample(-2.5, "c004000000000000");
  const Sample extended = long_double_sample();
  const Sample quad = sample(__uint128_t{0x3fff8} << 108, "3fff8000000000000000000000000000");
  MPI_Datatype f90_integer = MPI_DATATYPE_NULL;
  MPI_Datatype f90_real = MPI_DATATYPE_NULL;
  MPI_Datatype f90_complex = MPI_DATATYPE_NULL;
  MPI_Type_create_f90_integer(4, &f90_integer);
  MPI_Type_create_f90_real(15, MPI_UNDEFINED, &f90_real);
  MPI_Type_create_f90_complex(6, MPI_UNDEFINED, &f90_complex);
  return {{sample('\xe9', "e9"),
           {MPI_CHAR, MPI_SIGNED_CHAR, MPI_UNSIGNED_CHAR, MPI_BYTE, MPI_PACKED, MPI_INT8_T,
            MPI_UINT8_T, MPI_CHARACTER, MPI_INTEGER1}},
          {sample(true, "01"), {MPI_C_BOOL, MPI_CXX_BOOL}},
          {sample(1, "00000001"), {MPI_LOGICAL}},
          {sample(L'\uf0ac', "f0ac"), {MPI_WCHAR}},
          {int16,
           {MPI_SHORT, MPI_UNSIGNED_SHORT, MPI_INT16_T, MPI_UINT16_T, MPI_INTEGER2, f90_integer}},
          {int32, {MPI_INT, MPI_UNSIGNED, MPI_INT32_T, MPI_UINT32_T, MPI_INTEGER, MPI_INTEGER4}},
          {a_long, {MPI_LONG}},
          {sample(0xfffffffeUL, "fffffffe"), {MPI_UNSIGNED_LONG}},
          {sample<int64_t>(0x0102030405060708, "0102030405060708"),
           {MPI_LONG_LONG, MPI_UNSIGNED_LONG_LONG, MPI_INT64_T, MPI_UINT64_T, MPI_INTEGER8,
            MPI_AINT, MPI_OFFSET, MPI_COUNT}},
          {single, {MPI_FLOAT, MPI_REAL, MPI_REAL4}},
          {twice, {MPI_DOUBLE, MPI_DOUBLE_PRECISION, MPI_REAL8, f90_real}},
          {extended, {MPI_LONG_DOUBLE}},
          {quad, {MPI_REAL16}},
          {single + sample(2.0F, "40000000"),
           {MPI_C_FLOAT_COMPLEX, MPI_CXX_FLOAT_COMPLEX, MPI_COMPLEX, MPI_COMPLEX8, MPI_2REAL,
            f90_complex}},
          {twice + sample(2.0, "4000000000000000"),
           {MPI_C_DOUBLE_COMPLEX, MPI_CXX_DOUBLE_COMPLEX, MPI_DOUBLE_COMPLEX, MPI_COMPLEX16,
            MPI_2DOUBLE_PRECISION}},
          {extended + extended, {MPI_C_LONG_DOUBLE_COMPLEX, MPI_CXX_LONG_DOUBLE_COMPLEX}},
          {quad + sample(__uint128_t{0}, std::string(32, '0')), {MPI_COMPLEX32}},
          {int32 + sample(7, "00000007"), {MPI_2INT, MPI_2INTEGER}},
          {single + int32, {MPI_FLOAT_INT}},
          {twice + int32, {MPI_DOUBLE_INT}},
          {a_long + int32, {MPI_LONG_INT}},
          {int16 + int32, {MPI_SHORT_INT}},
          {extended + int32, {MPI_LONG_DOUBLE_INT}}};
}

MPI_Aint extent_in(const File& file, MPI_Datatype type) {
  MPI_Aint extent = -1;
  MPI_Count large = -1;
  EXPECT_OK(MPI_File_get_type_extent(file, type, &extent));
  EXPECT_OK(MPI_File_get_type_extent_c(file, type, &large));
  EXPECT_EQ(large, extent);
  return extent;
}

// Every rank writes two elements. Returns the file.
std::string round_trip(const File& file, const Sample& one, MPI_Datatype type) {
  const std::string packed = one.native + one.native;
  const auto length = static_cast<int>(packed.size());
  std::array<char, 128> memory{};
  int used = 0;
  MPI_Unpack(packed.data(), length, &used, &memory, 2, type, MPI_COMM_SELF);
  EXPECT_OK(MPI_File_set_size(file, 0));
  EXPECT_EQ(file.write(Family::ordered, &memory, 2, type), length);

  memory = {};
  EXPECT_EQ(file.read(Family::independent, &memory, 2, type), length);
  std::string back(length, '\0');
  used = 0;
  MPI_Pack(&memory, 2, type, back.data(), length, &used, MPI_COMM_SELF);
  for (int i = 0; i < length; ++i) back[i] = packed[i] == '?' ? '?' : back[i];
  EXPECT_EQ(hex(back), hex(packed));
  return file.contents();
}

TEST(External32, EveryPredefinedTypeHasTheStandardsBytes) {
  const File file;
  for (const auto& [one, types] : samples()) {
    std::string model;
    for (int i = 0; i < 2 * size(); ++i) model += one.external;
    for (const MPI_Datatype type : types) {
      SCOPED_TRACE(testing::Message() << "type " << std::hex << type);
      // These two are optional, and a build of Open MPI that lacks them gives them no size.
      int bytes = 0;
      MPI_Type_size(type, &bytes);
      if (bytes == 0 && (type == MPI_REAL16 || type == MPI_COMPLEX32)) continue;
      file.set_view(0, type, type, "external32");
      EXPECT_EQ(extent_in(file, type), one.external.size() / 2);
      EXPECT_EQ(hex(round_trip(file, one, type)), model);
      file.set_view(0, MPI_BYTE, MPI_BYTE, "internal");
      EXPECT_TRUE(round_trip(file, one, type).starts_with(one.native));
    }
  }
}

// The file offsets of the first longs of a view, which take 4 bytes each.
std::vector<MPI_Offset> places(const File& file, MPI_Datatype filetype, int count) {
  file.set_view(0, filetype, MPI_LONG, "external32");
  std::vector<MPI_Offset> offsets(count);
  for (int i = 0; i < count; ++i) EXPECT_OK(MPI_File_get_byte_offset(file, i, &offsets[i]));
  return offsets;
}

TEST(External32, DisplacementsInElementsScaleAndThoseInBytesDoNot) {
  using testing::ElementsAre;
  const File file;
  const std::array lengths{1, 2};
  const std::array indices{1, 4};
  const std::array<MPI_Aint, 2> bytes{8, 32};
  const Type vector(MPI_Type_vector, 2, 1, 3, MPI_LONG);
  const Type resized(MPI_Type_create_resized, MPI_LONG, -8, 24);
  EXPECT_THAT(places(file, vector, 4), ElementsAre(0, 12, 16, 28));
  EXPECT_THAT(places(file, Type(MPI_Type_contiguous_c, 2, Type(MPI_Type_dup, vector)), 5),
              ElementsAre(0, 12, 16, 28, 32));
  EXPECT_THAT(places(file, Type(MPI_Type_indexed, 2, lengths.data(), indices.data(), MPI_LONG), 4),
              ElementsAre(4, 16, 20, 24));
  EXPECT_THAT(places(file, Type(MPI_Type_create_indexed_block, 2, 1, indices.data(), MPI_LONG), 3),
              ElementsAre(4, 16, 20));
  EXPECT_THAT(places(file, Type(MPI_Type_create_hvector, 2, 1, 24, MPI_LONG), 3),
              ElementsAre(0, 24, 28));
  EXPECT_THAT(
      places(file, Type(MPI_Type_create_hindexed, 2, lengths.data(), bytes.data(), MPI_LONG), 4),
      ElementsAre(8, 32, 36, 40));
  EXPECT_THAT(places(file, Type(MPI_Type_vector, 2, 1, 2, resized), 3), ElementsAre(0, 48, 72));

  // Only the resized member has a say in the bounds.
  const std::array<MPI_Datatype, 2> members{resized, MPI_LONG};
  EXPECT_EQ(extent_in(file, Type(MPI_Type_create_struct, 2, lengths.data(), bytes.data(),
                                 members.data())),
            24);

  const std::array sizes{2, 5};
  const std::array starts{1, 2};
  const Type subarray(MPI_Type_create_subarray, 2, sizes.data(), lengths.data(), starts.data(),
                      MPI_ORDER_C, MPI_LONG);
  EXPECT_THAT(places(file, Type(MPI_Type_contiguous, 2, subarray), 5),
              ElementsAre(28, 32, 68, 72, 108));
  const int distribution = MPI_DISTRIBUTE_CYCLIC;
  const int two = 2;
  EXPECT_THAT(places(file,
                     Type(MPI_Type_create_darray, 2, 1, 1, &sizes[1], &distribution, &two, &two,
                          MPI_ORDER_C, MPI_LONG),
                     3),
              ElementsAre(8, 12, 28));
  EXPECT_EQ(extent_in(file, vector), 16);
  file.set_view(0, MPI_BYTE);
  EXPECT_EQ(extent_in(file, vector), 4 * sizeof(long));
}

struct Record {
  char tag;
  long number;
  short skipped;
  float value;

  bool operator==(const Record&) const = default;
};

// In the file its members take 1, 4 and 4 bytes.
Type record_type(const std::array<MPI_Aint, 3>& displacements) {
  const std::array lengths{1, 1, 1};
  const std::array<MPI_Datatype, 3> types{MPI_CHAR, MPI_LONG, MPI_FLOAT};
  return Type(MPI_Type_create_struct, 3, lengths.data(), displacements.data(), types.data());
}

Type record_in_memory() {
  return record_type({offsetof(Record, tag), offsetof(Record, number), offsetof(Record, value)});
}

TEST(External32, StructsWithGapsConvertInEveryFamilyOfCalls) {
  const Type in_file = record_type({0, 1, 5});
  for (const Family family : {Family::independent, Family::collective, Family::nonblocking,
                              Family::nonblocking_collective, Family::split, Family::shared,
                              Family::nonblocking_shared, Family::ordered, Family::split_ordered}) {
    SCOPED_TRACE(static_cast<int>(family));
    const File file(new_name(), create, {{"striping_unit", "7"}});
    const bool shared = family >= Family::shared;
    const MPI_Offset displacement = shared ? 0 : 18 * rank();
    const std::array data{Record{'a', -2, 1, 1.5}, Record{'b', 258, 1, 2}};
    file.set_view(displacement, in_file, in_file, "external32");
    EXPECT_EQ(file.write(family, &data, 2, record_in_memory()), 2 * 13);
    barrier();
    EXPECT_EQ(shared ? file.shared_position() : file.position(), shared ? 2 * size() : 2);

    std::array back{Record{.skipped = 1}, Record{.skipped = 1}};
    file.set_view(displacement, in_file, in_file, "external32");
    EXPECT_EQ(file.read(family, &back, 2, record_in_memory()), 2 * 13);
    EXPECT_EQ(back, data);
    std::string model;
    for (int i = 0; i < size(); ++i) model += "61fffffffe3fc00000620000010240000000";
    EXPECT_EQ(hex(file.contents()), model);
  }
}

// Rank r has r times 4.5 MB, so the ranks need different numbers of rounds. They end within
// scalars.
TEST(External32, ALongAccessIsConvertedInRounds) {
  const Type in_file = record_type({0, 1, 5});
  const int count = 500'000 * rank();
  std::vector<Record> data(count);
  for (int i = 0; i < count; ++i) data[i] = {static_cast<char>(i), -i, 0, static_cast<float>(i)};
  const std::vector<std::pair<Family, Hints>> ways{
      {Family::collective, {}},
      {Family::split, {}},
      {Family::collective, {{"clf_collective", "romio"}}}};
  for (const auto& [family, hints] : ways) {
    const File file(new_name(), create | MPI_MODE_DELETE_ON_CLOSE, hints);
    const Type filetype(MPI_Type_create_resized, Type(MPI_Type_contiguous, 100, in_file), 0, 2700);
    file.set_view(900 * rank(), filetype, in_file, "external32");
    EXPECT_EQ(file.write(family, data.data(), count, record_in_memory()), 13 * count);
    std::vector<Record> back(count);
    EXPECT_OK(MPI_File_seek(file, 0, MPI_SEEK_SET));
    EXPECT_EQ(file.read(family, back.data(), count, record_in_memory()), 13 * count);
    EXPECT_TRUE(back == data);
  }
}

TEST(External32, AShortReadDeliversWholeScalarsAndAnyTrueBecomesOne) {
  const File file;
  file.fill(std::string("\xff\xff\xff\xfe\0\1\0\0\7\7", 10));
  file.set_view(0, MPI_LONG, MPI_LONG, "external32");
  std::array<long, 3> longs{5, 5, 5};
  EXPECT_EQ(file.read(Family::independent, &longs, 3, MPI_LONG), 2 * sizeof(long));
  EXPECT_THAT(longs, testing::ElementsAre(-2, 65536, 5));
  EXPECT_EQ(file.position(), 2);
  std::array<int, 2> logicals{};
  EXPECT_OK(MPI_File_read_at(file, 0, &logicals, 2, MPI_LOGICAL, MPI_STATUS_IGNORE));
  EXPECT_THAT(logicals, testing::ElementsAre(1, 1));
}

TEST(External32, AValueThatDoesNotFitIsAnError) {
  const File file;
  file.set_view(0, MPI_LONG, MPI_LONG, "external32");
  const long value = rank() == 1 ? INT_MAX + 1L : INT_MIN;
  EXPECT_ERROR(MPI_File_write_all(file, &value, 1, MPI_LONG, MPI_STATUS_IGNORE), MPI_ERR_CONVERSION,
               "rank 1: the value 2147483648 does not fit");
  EXPECT_EQ(file.position(), 0);
  EXPECT_ERROR(MPI_File_set_view(file, 0, MPI_INT, MPI_INT, rank() == 0 ? "native" : "external32",
                                 MPI_INFO_NULL),
               MPI_ERR_NOT_SAME, "representation");
}

// This holds for stock MPICH too, where the launcher also runs it.
TEST(Standard, ARepresentationCanBeRegisteredOnceButNotUsed) {
  const auto extent = [](MPI_Datatype, MPI_Aint*, void*) -> int { return MPI_SUCCESS; };
  const auto add = [&] { return MPI_Register_datarep("mine", nullptr, nullptr, extent, nullptr); };
  // The call is the MPI's own, and OMPIO refuses every representation.
  EXPECT_EQ(add() == MPI_SUCCESS, own_io_is_romio);
  // Newer ones than the ADIO driver's give this error to a communicator's handler.
  if (through_adio_driver()) {
    EXPECT_ERROR(add(), MPI_ERR_DUP_DATAREP, "");
  }
  const File file(argument("PREFIX") + "registered");
  EXPECT_ERROR(MPI_File_set_view(file, 0, MPI_INT, MPI_INT, "mine", MPI_INFO_NULL),
               MPI_ERR_UNSUPPORTED_DATAREP, "");
}

}  // namespace
}  // namespace clf::ranks
