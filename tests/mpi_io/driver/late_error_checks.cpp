// Checks of nonblocking and split writes that fail after their call has returned.
#include "tests/mpi_io/driver/completion_calls.hpp"
#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

constexpr MPI_Offset beyond_the_disk = 64 << 20;

TEST(FullDisk, EveryCompletionCallReportsTheClassAndCauseOfALateError) {
  const File file;
  for (const CompletionCall& call : completion_calls) {
    SCOPED_TRACE(call.name);
    std::vector<MPI_Request> requests(4, MPI_REQUEST_NULL);
    EXPECT_OK(MPI_File_iwrite_at(file, 0, "a", 1, MPI_BYTE, &requests[1]));
    EXPECT_OK(MPI_File_iwrite_at(file, beyond_the_disk, "a", 1, MPI_BYTE, &requests[2]));
    MPI_Irecv(nullptr, 0, MPI_BYTE, MPI_PROC_NULL, 0, MPI_COMM_WORLD, &requests[3]);
    MPI_Status status{};
    const int code = call.complete(requests, 2, status);
    EXPECT_EQ(code == MPI_ERR_IN_STATUS, call.many);
    EXPECT_ERROR(call.many ? status.MPI_ERROR : code, MPI_ERR_NO_SPACE, "No space left");
  }
  EXPECT_OK(MPI_File_sync(file));
}

std::vector<std::pair<MPI_File, int>> handled;

void note_error(MPI_File* file, int* code, ...) {
  handled.emplace_back(*file, *code);
}

TEST(FullDisk, ALateErrorGoesToTheFilesHandlerOnce) {
  const File file;
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_File_create_errhandler(note_error, &handler);
  MPI_File_set_errhandler(file, handler);
  MPI_Errhandler_free(&handler);
  MPI_Request request = MPI_REQUEST_NULL;
  EXPECT_OK(MPI_File_iwrite_at_all(file, beyond_the_disk, "a", 1, MPI_BYTE, &request));
  const int code = MPI_Wait(&request, MPI_STATUS_IGNORE);
  EXPECT_ERROR(code, MPI_ERR_NO_SPACE, "I/O server");
  EXPECT_THAT(handled, testing::ElementsAre(std::pair<MPI_File, int>(file, code)));

  handled.clear();
  EXPECT_OK(MPI_File_iwrite_at(file, beyond_the_disk, "a", 1, MPI_BYTE, &request));
  EXPECT_OK(MPI_File_sync(file));
  for (int look = 0, flag = 0; look < 3; ++look) {
    EXPECT_ERROR(MPI_Request_get_status(request, &flag, MPI_STATUS_IGNORE), MPI_ERR_NO_SPACE, "");
    EXPECT_EQ(handled.size(), 1);
  }
  EXPECT_ERROR(MPI_Wait(&request, MPI_STATUS_IGNORE), MPI_ERR_NO_SPACE, "");
  EXPECT_EQ(handled.size(), 1);
}

TEST(FullDisk, AFailureThatNoWaitReportsReachesEveryRankAtSyncCloseOrEnd) {
  MPI_File file = MPI_FILE_NULL;
  EXPECT_OK(MPI_File_open(MPI_COMM_WORLD, new_name().c_str(), create, MPI_INFO_NULL, &file));
  const MPI_Offset offset = rank() == 1 ? beyond_the_disk : 0;
  EXPECT_OK(MPI_File_write_at_all_begin(file, offset, "a", 1, MPI_BYTE));
  EXPECT_ERROR(MPI_File_write_at_all_end(file, "a", MPI_STATUS_IGNORE), MPI_ERR_NO_SPACE, "rank 1");

  const auto post = [&] {
    MPI_Request request = MPI_REQUEST_NULL;
    EXPECT_OK(MPI_File_iwrite_at(file, offset, "a", 1, MPI_BYTE, &request));
    return request;
  };
  MPI_Request kept = post();
  MPI_Request freed = post();
  MPI_Request_free(&freed);
  EXPECT_ERROR(MPI_File_sync(file), MPI_ERR_NO_SPACE, "rank 1: a freed request failed");
  EXPECT_OK(MPI_File_sync(file));
  freed = post();
  MPI_Request_free(&freed);
  EXPECT_ERROR(MPI_File_close(&file), MPI_ERR_NO_SPACE, "No space left");
  EXPECT_ERROR(MPI_Wait(&kept, MPI_STATUS_IGNORE), rank() == 1 ? MPI_ERR_NO_SPACE : MPI_SUCCESS,
               "");
}

}  // namespace
}  // namespace clf::ranks
