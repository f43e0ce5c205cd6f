// Checks of error handlers and failures, and of local files behind our library.
#include <array>
#include <filesystem>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

struct Handled {
  int calls = 0;
  MPI_File file = MPI_FILE_NULL;
  int code = MPI_SUCCESS;
} handled;

void note_error(MPI_File* file, int* code, ...) {
  handled = {handled.calls + 1, *file, *code};
}

void forgive_error(MPI_File*, int* code, ...) {
  *code = MPI_SUCCESS;
}

// The handler is freed at once: it must live on for as long as a file has it.
void install_handler(MPI_File file) {
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  EXPECT_OK(MPI_File_create_errhandler(note_error, &handler));
  EXPECT_OK(MPI_File_set_errhandler(file, handler));
  MPI_Errhandler_free(&handler);
  handled = {};
}

std::string target(const std::string& name) {
  return argument("PREFIX") + name;
}

// These hold for stock MPICH too, where the launcher also runs them.
TEST(Standard, AFilesHandlerIsCalledOnceWithTheFileAndTheCode) {
  const File file(target("handler"));
  install_handler(file);
  const int code = MPI_File_seek(file, -1, MPI_SEEK_SET);
  EXPECT_ERROR(code, MPI_ERR_ARG, "");
  EXPECT_EQ(std::tie(handled.calls, handled.file, handled.code),
            std::tuple(1, static_cast<MPI_File>(file), code));
  EXPECT_OK(MPI_File_call_errhandler(file, MPI_ERR_OTHER));
  EXPECT_EQ(handled.code, MPI_ERR_OTHER);
}

TEST(Standard, ACallReturnsTheCodeThatItsHandlerLeaves) {
  const File file(target("forgiving"));
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_File_create_errhandler(forgive_error, &handler);
  MPI_File_set_errhandler(file, handler);
  MPI_Errhandler_free(&handler);
  EXPECT_OK(MPI_File_write_all(file, "", -1, MPI_BYTE, MPI_STATUS_IGNORE));
}

TEST(Standard, AnUncommittedTypeIsRefused) {
  const File file(target("uncommitted"));
  MPI_Datatype type = MPI_DATATYPE_NULL;
  MPI_Type_contiguous(2, MPI_BYTE, &type);
  EXPECT_ERROR(MPI_File_write(file, "ab", 1, type, MPI_STATUS_IGNORE), MPI_ERR_TYPE, "commit");
  EXPECT_ERROR(MPI_File_set_view(file, 0, MPI_BYTE, type, "native", MPI_INFO_NULL), MPI_ERR_TYPE,
               "commit");
  MPI_Type_free(&type);
}

TEST(Standard, ADenseTypeInAnotherOrderIsNotContiguous) {
  const File file(target("permuted"));
  MPI_Status status{};
  EXPECT_OK(MPI_File_write(file, "abcdef", 1, blocks({{4, 2}, {0, 4}}, 6), &status));
  EXPECT_EQ(bytes_in(status), 6);
  EXPECT_EQ(file.contents(), "efabcd");
}

TEST(Standard, FortranHandlesNameTheSameFile) {
  const File file(target("fortran"));
#if MPI_VERSION >= 5
  EXPECT_EQ(MPI_File_fromint(MPI_File_toint(file)), static_cast<MPI_File>(file));
#endif
#ifndef MPI_ABI
  EXPECT_EQ(MPI_File_f2c(MPI_File_c2f(file)), static_cast<MPI_File>(file));
#endif
}

TEST(Standard, AMissingFileIsNamedHoweverManyErrorsCameBefore) {
  const File file(target("many"));
  int code = MPI_SUCCESS;
  // More than the codes that MPI_Add_error_code could give.
  for (int i = 0; i < (rank() == 0 ? 9000 : 1); ++i)
    code = MPI_File_seek(file, -1 - i, MPI_SEEK_SET);
  EXPECT_ERROR(code, MPI_ERR_ARG, "");
  // MPICH's library for the standard ABI crashes on this by itself.
#ifndef MPI_ABI
  EXPECT_ERROR(MPI_File_seek(MPI_FILE_NULL, 0, MPI_SEEK_SET), MPI_ERR_FILE, "");
#endif
  EXPECT_ERROR(try_open(target("missing"), MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "missing");
}

void meet_the_others(MPI_File*, int*, ...) {
  barrier();
}

TEST(Errors, AHandlerRunsOnceAllRanksHaveLeftTheCollective) {
  const File file;
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_File_create_errhandler(meet_the_others, &handler);
  MPI_File_set_errhandler(file, handler);
  MPI_Errhandler_free(&handler);
  EXPECT_ERROR(
      MPI_File_write_at_all(file, rank() == 0 ? -5 : 0, "a", 1, MPI_BYTE, MPI_STATUS_IGNORE),
      MPI_ERR_ARG, "");
}

TEST(DefaultHandler, ServesOpenAndDeleteAndIsInherited) {
  install_handler(MPI_FILE_NULL);
  EXPECT_ERROR(try_open(target("missing"), MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "");
  EXPECT_ERROR(MPI_File_delete(target("missing").c_str(), MPI_INFO_NULL), MPI_ERR_NO_SUCH_FILE, "");
  EXPECT_EQ(std::tie(handled.calls, handled.file), std::tuple(2, MPI_FILE_NULL));
  EXPECT_OK(try_open(target("inherits"), create));
  const File file(target("inherits"));
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN);
  MPI_File_seek(file, -1, MPI_SEEK_SET);
  EXPECT_EQ(std::tie(handled.calls, handled.file), std::tuple(3, static_cast<MPI_File>(file)));
}

// MPICH 4.0 counts no reference when a file that it opens inherits the handler.
TEST(DefaultHandler, OutlivesTheFilesThatInheritIt) {
  install_handler(MPI_FILE_NULL);
  for (int round = 0; round < 2; ++round) {
    const std::array<File, 8> files;
  }
  EXPECT_ERROR(try_open("clf:/missing", MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "");
  EXPECT_EQ(handled.calls, 1);
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN);
}

TEST(Errors, ACodeKeepsItsClassOnAnotherRank) {
  int code = rank() == 0 ? MPI_File_delete("clf:/nowhere", MPI_INFO_NULL) : MPI_SUCCESS;
  MPI_Bcast(&code, 1, MPI_INT, 0, MPI_COMM_WORLD);
  EXPECT_ERROR(code, MPI_ERR_NO_SUCH_FILE, rank() == 0 ? "nowhere" : "");
}

TEST(Errors, ALocalFilesErrorShowsNoEarlierTextOfClfs) {
  EXPECT_ERROR(try_open("clf:/nowhere", MPI_MODE_RDONLY), MPI_ERR_NO_SUCH_FILE, "nowhere");
  const int code = try_open("absent", MPI_MODE_RDONLY);
  EXPECT_ERROR(code, MPI_ERR_NO_SUCH_FILE, "");
  EXPECT_FALSE(has_class(code, MPI_ERR_NO_SUCH_FILE, "nowhere"));
}

TEST(Local, SharedPointersAtomicModeAndNonblockingCallsWork) {
  const File file("ordered");
  EXPECT_OK(MPI_File_set_atomicity(file, 1));
  const char letter = static_cast<char>('a' + rank());
  EXPECT_OK(MPI_File_write_ordered(file, &letter, 1, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_OK(MPI_File_set_atomicity(file, 0));
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Status status{};
  EXPECT_OK(MPI_File_iwrite_at(file, size() + rank(), &letter, 1, MPI_BYTE, &request));
  EXPECT_OK(MPI_Wait(&request, &status));
  EXPECT_EQ(bytes_in(status), 1);
  EXPECT_EQ(file.contents(), "abab");
  EXPECT_FALSE(file.is_on_clf());
  if (own_io_is_romio) {
    EXPECT_EQ(file.hints()["cb_buffer_size"], "16777216");
  }
}

TEST(Fatal, TheHandlerEndsTheJob) {
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  try_open("clf:/not-there", MPI_MODE_RDONLY);
}

TEST(Errors, ALongNameDoesNotCrowdOutTheCause) {
  const std::string folder = "/" + std::string(200, 'd');
  EXPECT_ERROR(try_open("clf:" + folder + folder + folder + "/file", MPI_MODE_RDONLY),
               MPI_ERR_NO_SUCH_FILE, "such file");
}

TEST(Errors, AnIllegalViewOnOneRankFailsOnAllAndTheOldViewStays) {
  const File file;
  file.set_view(8, cyclic(4), MPI_INT);
  EXPECT_OK(MPI_File_seek(file, 2, MPI_SEEK_SET));
  const auto set = [&](MPI_Offset displacement, MPI_Datatype filetype, const char* datarep) {
    if (rank() != 1) return MPI_File_set_view(file, 0, MPI_INT, MPI_INT, "native", MPI_INFO_NULL);
    return MPI_File_set_view(file, displacement, MPI_INT, filetype, datarep, MPI_INFO_NULL);
  };
  EXPECT_ERROR(set(0, blocks({{8, 4}, {0, 4}}, 12), "native"), MPI_ERR_IO, "decreas");
  EXPECT_ERROR(set(0, blocks({{0, 8}, {4, 4}}, 12), "native"), MPI_ERR_IO, "overlap");
  EXPECT_ERROR(set(0, blocks({{-4, 4}}, 12), "native"), MPI_ERR_IO, "negative");
  EXPECT_ERROR(set(0, MPI_SHORT, "native"), MPI_ERR_ARG, "whole number of etypes");
  EXPECT_ERROR(set(0, MPI_DATATYPE_NULL, "native"), MPI_ERR_TYPE, "rank 1: the filetype");
  EXPECT_ERROR(set(-2, MPI_INT, "native"), MPI_ERR_ARG, "displacement -2");
  EXPECT_ERROR(set(0, MPI_INT, "ebcdic"), MPI_ERR_UNSUPPORTED_DATAREP, "ebcdic");

  EXPECT_EQ(file.position(), 2);
  MPI_Offset offset = 0;
  EXPECT_OK(MPI_File_get_byte_offset(file, 2, &offset));
  EXPECT_EQ(offset, 8 + 2 * 4 * size() + 4 * rank());
}

TEST(Errors, OneRanksBadArgumentEndsACollectiveOnAll) {
  for (const char* method : {"disk_directed", "romio"}) {
    const File file(new_name(), create, {{"clf_collective", method}});
    file.set_view(0, cyclic(4), MPI_INT);
    std::array<int, 2> data{};
    const bool bad = rank() == 1;
    EXPECT_ERROR(MPI_File_write_all(file, &data, bad ? -1 : 2, MPI_INT, MPI_STATUS_IGNORE),
                 MPI_ERR_COUNT, "count");
    EXPECT_EQ(file.position(), 0);
    EXPECT_ERROR(MPI_File_read_all_begin(file, &data, 2, bad ? MPI_DATATYPE_NULL : MPI_INT),
                 MPI_ERR_TYPE, "MPI_DATATYPE_NULL");
    EXPECT_ERROR(MPI_File_write_at_all(file, bad ? int64_t{1} << 60 : 0, &data, 2, MPI_INT,
                                       MPI_STATUS_IGNORE),
                 MPI_ERR_ARG, "rank 1: ");
    EXPECT_OK(MPI_File_write_all_begin(file, &data, 2, MPI_INT));
    EXPECT_OK(MPI_File_write_all_end(file, &data, MPI_STATUS_IGNORE));
  }
}

TEST(Errors, AnOffsetThatOverflowsDoesNotWrapAround) {
  const File file;
  file.set_view(0, MPI_DOUBLE, MPI_DOUBLE);
  const double value = 1;
  EXPECT_ERROR(MPI_File_write_at(file, int64_t{1} << 61, &value, 1, MPI_DOUBLE, MPI_STATUS_IGNORE),
               MPI_ERR_ARG, "offset");
  EXPECT_EQ(file.size(), 0);
}

// The launcher has broken something, and says what the error must be.
TEST(Errors, AReadersSyncGoesToTheServersToo) {
  const std::string name = new_name();
  File(name, create).fill("abc");
  const File file(name, MPI_MODE_RDONLY);
  EXPECT_OK(MPI_File_sync(file));
  if (rank() == 0) {
    EXPECT_OK(MPI_File_delete(name.c_str(), MPI_INFO_NULL));
  }
  EXPECT_ERROR(MPI_File_sync(file), MPI_ERR_NO_SUCH_FILE, "deleted");
}

TEST(Broken, OpenNamesTheCauseOnEveryRank) {
  const int error_class = argument("CLASS") == "access" ? MPI_ERR_ACCESS : MPI_ERR_IO;
  EXPECT_ERROR(try_open("clf:/never", create), error_class, argument("CAUSE"));
}

TEST(FullDisk, EveryRankHearsOfItAndTheFileStaysUsable) {
  // ROMIO's two-phase I/O has many rounds to go when the write fails.
  for (const char* method : {"disk_directed", "romio"}) {
    const File file(new_name(), create, {{"clf_collective", method}, {"cb_buffer_size", "64K"}});
    const std::string data = pattern(1 << 20, rank());
    file.set_view(0, cyclic(64));
    EXPECT_ERROR(MPI_File_write_all(file, data.data(), 1 << 20, MPI_BYTE, MPI_STATUS_IGNORE),
                 MPI_ERR_NO_SPACE, "No space left");
    const MPI_Offset far = rank() == 1 ? 8 << 20 : 0;
    EXPECT_ERROR(MPI_File_write_at_all(file, far, data.data(), 99, MPI_BYTE, MPI_STATUS_IGNORE),
                 MPI_ERR_NO_SPACE, "I/O server");
    MPI_Request request = MPI_REQUEST_NULL;
    EXPECT_OK(MPI_File_iwrite_at(file, 8 << 20, data.data(), 99, MPI_BYTE, &request));
    EXPECT_ERROR(MPI_Wait(&request, MPI_STATUS_IGNORE), MPI_ERR_NO_SPACE, "No space left");
    EXPECT_ERROR(MPI_File_preallocate(file, 64 << 20), MPI_ERR_NO_SPACE, "No space left");
    EXPECT_OK(MPI_File_set_size(file, 0));
    file.fill("fits");
    EXPECT_EQ(file.contents(), "fits");
  }
}

}  // namespace
}  // namespace clf::ranks
