#include "tests/mpi_io/driver/ranks.hpp"

#include <unistd.h>

#include <array>
#include <cstdlib>
#include <stdexcept>

namespace clf::ranks {
namespace {

// The calls of one direction.
template <typename Buffer>
struct Calls {
  std::map<Family, int (*)(MPI_File, Buffer, int, MPI_Datatype, MPI_Status*)> blocking;
  std::map<Family, int (*)(MPI_File, Buffer, int, MPI_Datatype, MPI_Request*)> posting;
  std::map<Family, std::pair<int (*)(MPI_File, Buffer, int, MPI_Datatype),
                             int (*)(MPI_File, Buffer, MPI_Status*)>>
      split;

  int64_t call(Family family, MPI_File file, Buffer data, int count, MPI_Datatype type) const {
    MPI_Status status{};
    if (blocking.contains(family)) {
      EXPECT_OK(blocking.at(family)(file, data, count, type, &status));
    } else if (split.contains(family)) {
      EXPECT_OK(split.at(family).first(file, data, count, type));
      EXPECT_OK(split.at(family).second(file, data, &status));
    } else {
      MPI_Request request = MPI_REQUEST_NULL;
      EXPECT_OK(posting.at(family)(file, data, count, type, &request));
      return wait_for(request);
    }
    return bytes_in(status);
  }
};

#define CLF_CALLS(verb)                                                            \
  {                                                                                \
    {{Family::independent, MPI_File_##verb},                                       \
     {Family::collective, MPI_File_##verb##_all},                                  \
     {Family::shared, MPI_File_##verb##_shared},                                   \
     {Family::ordered, MPI_File_##verb##_ordered}},                                \
        {{Family::nonblocking, MPI_File_i##verb},                                  \
         {Family::nonblocking_collective, MPI_File_i##verb##_all},                 \
         {Family::nonblocking_shared, MPI_File_i##verb##_shared}},                 \
    {                                                                              \
      {Family::split, {MPI_File_##verb##_all_begin, MPI_File_##verb##_all_end}}, { \
        Family::split_ordered, {                                                   \
          MPI_File_##verb##_ordered_begin, MPI_File_##verb##_ordered_end           \
        }                                                                          \
      }                                                                            \
    }                                                                              \
  }

const Calls<void*> reads = CLF_CALLS(read);
const Calls<const void*> writes = CLF_CALLS(write);

}  // namespace

int rank() {
  int value = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &value);
  return value;
}

int size() {
  int value = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &value);
  return value;
}

void barrier() {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(MPI_COMM_WORLD, &request);
  for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE) == MPI_SUCCESS && !done;) {
    usleep(20);
  }
}

std::string argument(const char* name) {
  const char* value = std::getenv(name);
  if (value == nullptr) throw std::runtime_error(std::string(name) + " is not set");
  return value;
}

bool through_adio_driver() {
  return std::getenv("CLF_TEST_MPI") == nullptr;
}

std::string new_name() {
  static int names = 0;
  const char* site = std::getenv("SITE");
  return std::string(site ? site : "clf:") + "/" + argument("LAUNCH") + "-" +
         std::to_string(names++);
}

testing::AssertionResult has_class(int code, int error_class, const std::string& text) {
  int found_class = 0;
  int length = 0;
  std::array<char, MPI_MAX_ERROR_STRING> found{};
  MPI_Error_class(code, &found_class);
  MPI_Error_string(code, found.data(), &length);
  if (found_class == error_class && std::string(found.data()).find(text) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "rank " << rank() << " got class " << found_class << ": " << found.data();
}

int64_t bytes_in(const MPI_Status& status) {
  MPI_Count count = 0;
  MPI_Get_elements_x(&status, MPI_BYTE, &count);
  return count;
}

int64_t wait_for(MPI_Request& request) {
  MPI_Status status{};
  EXPECT_OK(MPI_Wait(&request, &status));
  return bytes_in(status);
}

std::string pattern(int64_t length, int seed) {
  std::string bytes(length, '\0');
  for (int64_t i = 0; i < length; ++i) bytes[i] = static_cast<char>(1 + (i + 37 * seed) % 251);
  return bytes;
}

Info::Info(const Hints& hints) {
  MPI_Info_create(&info_);
  for (const auto& [key, value] : hints) MPI_Info_set(info_, key.c_str(), value.c_str());
}

void Type::free_type(MPI_Datatype* type) {
  MPI_Type_free(type);
  delete type;
}

Type blocks(const std::vector<std::pair<int, int>>& list, int extent) {
  std::vector<int> displacements;
  std::vector<int> lengths;
  for (const auto& [displacement, length] : list) {
    displacements.push_back(displacement);
    lengths.push_back(length);
  }
  const Type indexed(MPI_Type_indexed, static_cast<int>(list.size()), lengths.data(),
                     displacements.data(), MPI_BYTE);
  return Type(MPI_Type_create_resized, indexed, 0, extent);
}

Type cyclic(int piece, int gap, int owner) {
  return blocks({{owner * piece, piece}}, size() * piece + gap);
}

std::string interleaved(int piece, int bytes) {
  std::string all(size_t(bytes) * size(), '\0');
  for (int owner = 0; owner < size(); ++owner) {
    const std::string own = pattern(bytes, owner);
    for (int at = 0; at < bytes; at += piece)
      all.replace(at * size() + owner * piece, piece, own, at, piece);
  }
  return all;
}

std::string printed_by(const std::function<void()>& work) {
  testing::internal::CaptureStderr();
  work();
  return testing::internal::GetCapturedStderr();
}

int try_open(const std::string& name, int mode, const Hints& hints) {
  MPI_File handle = MPI_FILE_NULL;
  const int code = MPI_File_open(MPI_COMM_WORLD, name.c_str(), mode, Info(hints), &handle);
  return code == MPI_SUCCESS ? MPI_File_close(&handle) : code;
}

File::File(const std::string& name, int mode, const Hints& hints, MPI_Comm comm) {
  EXPECT_OK(MPI_File_open(comm, name.c_str(), mode, Info(hints), &handle_)) << name;
}

File::~File() {
  EXPECT_OK(MPI_File_close(&handle_));
}

void File::set_view(MPI_Offset displacement, MPI_Datatype filetype, MPI_Datatype etype,
                    const char* datarep) const {
  EXPECT_OK(MPI_File_set_view(handle_, displacement, etype, filetype, datarep, MPI_INFO_NULL));
}

void File::set_atomicity(bool atomic) const {
  EXPECT_OK(MPI_File_set_atomicity(handle_, atomic));
}

int64_t File::write(Family family, const void* data, int count, MPI_Datatype type) const {
  return writes.call(family, handle_, data, count, type);
}

int64_t File::read(Family family, void* data, int count, MPI_Datatype type) const {
  return reads.call(family, handle_, data, count, type);
}

MPI_Offset File::shared_position() const {
  MPI_Offset value = -1;
  EXPECT_OK(MPI_File_get_position_shared(handle_, &value));
  return value;
}

MPI_Offset File::position() const {
  MPI_Offset value = -1;
  EXPECT_OK(MPI_File_get_position(handle_, &value));
  return value;
}

MPI_Offset File::size() const {
  MPI_Offset value = 0;
  EXPECT_OK(MPI_File_get_size(handle_, &value));
  return value;
}

Hints File::hints() const {
  MPI_Info info = MPI_INFO_NULL;
  EXPECT_OK(MPI_File_get_info(handle_, &info));
  int count = 0;
  MPI_Info_get_nkeys(info, &count);
  Hints hints;
  while (count-- > 0) {
    std::array<char, MPI_MAX_INFO_VAL + 1> text{};
    MPI_Info_get_nthkey(info, count, text.data());
    const std::string key = text.data();
    int found = 0;
    MPI_Info_get(info, key.c_str(), MPI_MAX_INFO_VAL, text.data(), &found);
    hints[key] = text.data();
  }
  MPI_Info_free(&info);
  return hints;
}

void File::fill(const std::string& bytes) const {
  set_view(0, MPI_BYTE);
  const int count = rank() == 0 ? static_cast<int>(bytes.size()) : 0;
  EXPECT_OK(MPI_File_write_at(handle_, 0, bytes.data(), count, MPI_BYTE, MPI_STATUS_IGNORE));
  barrier();
}

std::string File::contents() const {
  set_view(0, MPI_BYTE);
  std::string bytes(size(), '?');
  EXPECT_OK(MPI_File_read_at(handle_, 0, bytes.data(), static_cast<int>(bytes.size()), MPI_BYTE,
                             MPI_STATUS_IGNORE));
  barrier();
  return bytes;
}

}  // namespace clf::ranks

int main(int argc, char** argv) {
  int level = 0;
  MPI_Init_thread(&argc, &argv, std::getenv("SINGLE") ? MPI_THREAD_SINGLE : MPI_THREAD_MULTIPLE,
                  &level);
  testing::InitGoogleMock(&argc, argv);
  const bool passed =
      RUN_ALL_TESTS() == 0 && testing::UnitTest::GetInstance()->test_to_run_count() > 0;
  clf::ranks::barrier();
  MPI_Finalize();
  return passed ? 0 : 1;
}
