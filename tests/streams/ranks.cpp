#include "tests/streams/ranks.hpp"

#include <cstdio>
#include <numeric>

#define EXPORTED extern "C" [[gnu::visibility("default")]]

namespace clf::streams::test {
namespace {

// Ranks that go on after one has failed could wait for it for ever.
class AbortOnFailure : public testing::EmptyTestEventListener {
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (!result.failed()) return;
    std::fprintf(stderr, "rank %d: %s:%d: %s\n", rank(), result.file_name(), result.line_number(),
                 result.message());
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  void OnTestEnd(const testing::TestInfo&) override { barrier(); }
};

}  // namespace

int rank() {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  return rank;
}

int ranks() {
  int ranks = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  return ranks;
}

void barrier() {
  MPI_Barrier(MPI_COMM_WORLD);
}

void on_ranks(int count, const std::function<void(MPI_Comm)>& step) {
  MPI_Comm some = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank() < count ? 0 : MPI_UNDEFINED, 0, &some);
  if (some != MPI_COMM_NULL) {
    step(some);
    MPI_Comm_free(&some);
  }
  barrier();
}

std::string path(const std::string& name) {
  return place + testing::UnitTest::GetInstance()->current_test_info()->name() + '.' + name;
}

std::string contents(const std::string& name) {
  barrier();
  MPI_File file = MPI_FILE_NULL;
  EXPECT_EQ(MPI_File_open(MPI_COMM_WORLD, name.c_str(), MPI_MODE_RDONLY, MPI_INFO_NULL, &file), 0);
  MPI_Offset size = 0;
  MPI_File_get_size(file, &size);
  std::string bytes(size, '?');
  MPI_File_read_at(file, 0, bytes.data(), static_cast<int>(size), MPI_BYTE, MPI_STATUS_IGNORE);
  MPI_File_close(&file);
  barrier();
  return bytes;
}

void put(const std::string& name, const std::string& bytes) {
  barrier();
  if (rank() == 0) {
    MPI_File file = MPI_FILE_NULL;
    EXPECT_EQ(MPI_File_open(MPI_COMM_SELF, name.c_str(), MPI_MODE_CREATE | MPI_MODE_WRONLY,
                            MPI_INFO_NULL, &file),
              0);
    MPI_File_write_at(file, 0, bytes.data(), static_cast<int>(bytes.size()), MPI_BYTE,
                      MPI_STATUS_IGNORE);
    MPI_Offset size = 0;
    MPI_File_get_size(file, &size);
    if (size != std::ssize(bytes)) MPI_File_set_size(file, std::ssize(bytes));
    MPI_File_close(&file);
  }
  barrier();
}

void erase(const std::string& name) {
  barrier();
  if (rank() == 0) {
    EXPECT_EQ(MPI_File_delete(name.c_str(), MPI_INFO_NULL), 0);
  }
  barrier();
}

Error error_of(const std::function<void()>& step) {
  try {
    step();
  } catch (const Error& error) {
    return error;
  }
  ADD_FAILURE() << "nothing was thrown";
  return {Code::io, ""};
}

std::vector<int64_t> numbered(const File& file, int64_t base) {
  std::vector<int64_t> values(file.local_count());
  std::iota(values.begin(), values.end(), file.first_vp() + base);
  return values;
}

std::vector<std::string> read_whole(File& file) {
  std::vector<size_t> sizes;
  for (const int64_t vp : numbered(file, 0)) sizes.push_back(file.stream(vp).size());
  std::string all(std::reduce(sizes.begin(), sizes.end()), '?');
  file.seek(0);
  EXPECT_EQ(file.read(all, {.sizes = sizes}), all.size());
  std::vector<std::string> streams;
  size_t at = 0;
  for (const size_t size : sizes) {
    streams.push_back(all.substr(at, size));
    at += size;
  }
  return streams;
}

}  // namespace clf::streams::test

using clf::streams::test::disk_is_full;
using clf::streams::test::traffic;

EXPORTED int MPI_Iallreduce(const void* sendbuf, void* recvbuf, int count, MPI_Datatype datatype,
                            MPI_Op op, MPI_Comm comm, MPI_Request* request) {
  ++traffic.reductions;
  return PMPI_Iallreduce(sendbuf, recvbuf, count, datatype, op, comm, request);
}

EXPORTED int MPI_File_write_at_all(MPI_File fh, MPI_Offset offset, const void* buf, int count,
                                   MPI_Datatype datatype, MPI_Status* status) {
  ++traffic.collective_writes;
  const int result =
      PMPI_File_write_at_all(fh, offset, buf, disk_is_full ? 0 : count, datatype, status);
  return disk_is_full ? MPI_ERR_NO_SPACE : result;
}

EXPORTED int MPI_File_write_at(MPI_File fh, MPI_Offset offset, const void* buf, int count,
                               MPI_Datatype datatype, MPI_Status* status) {
  ++traffic.writes;
  if (disk_is_full) return MPI_ERR_NO_SPACE;
  return PMPI_File_write_at(fh, offset, buf, count, datatype, status);
}

EXPORTED int MPI_File_read_at(MPI_File fh, MPI_Offset offset, void* buf, int count,
                              MPI_Datatype datatype, MPI_Status* status) {
  ++traffic.reads;
  return PMPI_File_read_at(fh, offset, buf, count, datatype, status);
}

int main(int argc, char** argv) {
  using namespace clf::streams::test;
  MPI_Init(&argc, &argv);
  testing::InitGoogleTest(&argc, argv);
  if (argc != 2) MPI_Abort(MPI_COMM_WORLD, 2);
  place = argv[1];
  testing::TestEventListeners& listeners = testing::UnitTest::GetInstance()->listeners();
  if (rank() != 0) delete listeners.Release(listeners.default_result_printer());
  listeners.Append(new AbortOnFailure);
  const int status = RUN_ALL_TESTS();
  MPI_Finalize();
  return status;
}
