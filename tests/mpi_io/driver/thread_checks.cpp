// Checks of threads that use files at once.
#include <atomic>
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

}  // namespace
}  // namespace clf::ranks
