// The MPI side of scale_check: `scale_ranks collective NUMBERS ROUNDS` or `scale_ranks cycles
// COUNT`.
#include <mpi.h>

#include <exception>
#include <iostream>
#include <string>
#include <vector>

#include "tests/scale/footprint.hpp"

namespace clf::test {
namespace {

// A file of the numbers 0, 1, 2 and so on, which the ranks take in turn. Errors end the job.
class Numbers {
 public:
  Numbers() {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks_);
    MPI_Type_create_resized(MPI_INT64_T, 0, ranks_ * width, &every_turn_);
    MPI_Type_commit(&every_turn_);
    MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  }
  Numbers(const Numbers&) = delete;
  Numbers& operator=(const Numbers&) = delete;
  ~Numbers() { MPI_Type_free(&every_turn_); }

  bool leads() const { return rank_ == 0; }

  // Each rank writes `count` of them. It reads back its neighbour's, and then a contiguous range.
  void write_and_check(int count) const {
    MPI_File file = MPI_FILE_NULL;
    MPI_File_open(MPI_COMM_WORLD, "clf:/numbers", MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL,
                  &file);
    view(file, rank_, every_turn_);
    MPI_File_write_all(file, series(rank_, ranks_, count).data(), count, MPI_INT64_T,
                       MPI_STATUS_IGNORE);
    const int neighbour = (rank_ + 1) % ranks_;
    view(file, neighbour, every_turn_);
    expect(file, series(neighbour, ranks_, count));
    view(file, int64_t{rank_} * count, MPI_INT64_T);
    expect(file, series(int64_t{rank_} * count, 1, count));
    MPI_File_close(&file);
  }

 private:
  static constexpr MPI_Aint width = sizeof(int64_t);

  static std::vector<int64_t> series(int64_t first, int64_t step, int count) {
    std::vector<int64_t> numbers(count);
    for (int i = 0; i < count; ++i) numbers[i] = first + i * step;
    return numbers;
  }

  static void view(MPI_File file, int64_t first, MPI_Datatype type) {
    MPI_File_set_view(file, first * width, MPI_INT64_T, type, "native", MPI_INFO_NULL);
  }

  static void expect(MPI_File file, const std::vector<int64_t>& expected) {
    std::vector<int64_t> found(expected.size(), -1);
    MPI_File_read_all(file, found.data(), static_cast<int>(found.size()), MPI_INT64_T,
                      MPI_STATUS_IGNORE);
    verify(found == expected, "the file has other numbers than were written");
  }

  int rank_ = 0;
  int ranks_ = 0;
  MPI_Datatype every_turn_ = MPI_DATATYPE_NULL;
};

void run(const std::vector<std::string>& words) {
  const Numbers numbers;
  if (words.at(0) == "collective") {
    for (int round = std::stoi(words.at(2)); round > 0; --round)
      numbers.write_and_check(std::stoi(words.at(1)));
    return;
  }
  const std::string table = check_cycles(
      std::stoll(words.at(1)), [&] { numbers.write_and_check(64); },
      [] { MPI_Barrier(MPI_COMM_WORLD); });
  if (numbers.leads()) std::cout << table;
}

}  // namespace
}  // namespace clf::test

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  try {
    clf::test::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  MPI_Finalize();
}
