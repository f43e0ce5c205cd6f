// Checks of threads that use files at once.
#include <atomic>
#include <deque>
#include <thread>

#include "tests/mpi_io/driver/ranks.hpp"

namespace clf::ranks {
namespace {

// The ranks enter the two files' collectives in different orders, so a lock held while waiting for
// other ranks would deadlock.
TEST(Threads, CollectivesOnTwoFilesProceedAtOnce) {
  const std::array<File, 2> files;
  const auto work = [&](int which) {
    if (which == rank() % 2) std::this_thread::sleep_for(std::chrono::milliseconds(20));
    files.at(which).set_view(0, cyclic(1));
    const char letter = static_cast<char>('a' + rank() + which);
    EXPECT_OK(MPI_File_write_all(files.at(which), &letter, 1, MPI_BYTE, MPI_STATUS_IGNORE));
  };
  std::thread other(work, 1);
  work(0);
  other.join();
  EXPECT_EQ(files[0].contents() + files[1].contents(), "abcbcd");
}

// Each change swaps the plan, with its write-behind buffer and its locks, under the writing thread.
TEST(Threads, WritesSurviveChangesOfHintsAndAtomicModeBesideThem) {
  constexpr int section = 1 << 20;
  const File file(new_name(), create, {{"clf_write_behind", "enable"}});
  file.set_view(0, blocks({{rank() * section, section}}, size() * section));
  const std::string bytes = pattern(section, rank());
  std::atomic<bool> stop = false;
  int written = 0;
  std::thread writer([&] {
    for (; written < section && !stop; ++written)
      EXPECT_OK(MPI_File_write_at(file, written, &bytes[written], 1, MPI_BYTE, MPI_STATUS_IGNORE));
  });
  for (int i = 0; i < 20; ++i) {
    EXPECT_OK(
        MPI_File_set_info(file, Info(Hints{{"clf_write_behind", i % 2 ? "enable" : "disable"}})));
    file.set_atomicity(true);
    file.set_atomicity(false);
  }
  stop = true;
  writer.join();
  std::string found(written, '\0');
  EXPECT_OK(MPI_File_read_at(file, 0, found.data(), written, MPI_BYTE, MPI_STATUS_IGNORE));
  EXPECT_TRUE(found == bytes.substr(0, written));
}

std::atomic<int> handler_calls = 0;

void count_call(MPI_File*, int*, ...) {
  ++handler_calls;
}

TEST(Threads, TheDefaultHandlerMissesNoErrorWhileAnotherThreadOpensFiles) {
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_File_create_errhandler(count_call, &handler);
  MPI_File_set_errhandler(MPI_FILE_NULL, handler);
  const std::string name = new_name() + "-" + std::to_string(rank());
  std::atomic<bool> done = false;
  std::jthread opener([&] {
    std::deque<File> files;
    for (int i = 0; i < 40; ++i) files.emplace_back(name, create, Hints(), MPI_COMM_SELF);
    done = true;
  });
  int failures = 0;
  for (; !done; ++failures) EXPECT_NE(MPI_File_delete("clf:/nowhere", MPI_INFO_NULL), MPI_SUCCESS);
  opener.join();
  EXPECT_EQ(handler_calls, failures);
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_RETURN);
  MPI_Errhandler_free(&handler);
}

}  // namespace
}  // namespace clf::ranks
