// The MPI programs of job_test.cpp. Any error or wrong byte ends the job with a message.
#include <mpi.h>
#include <unistd.h>

#include <array>
#include <cstdint>
#include <cstdio>
#include <random>
#include <string>
#include <vector>

namespace {

using Words = std::vector<int32_t>;

constexpr int create = MPI_MODE_CREATE | MPI_MODE_RDWR;
constexpr int round_words = 6000;  // The words of one rank in one round.

int rank = 0;
int ranks = 0;

void require(bool holds, const std::string& what) {
  if (holds) return;
  std::fprintf(stderr, "rank %d: %s\n", rank, what.c_str());
  MPI_Abort(MPI_COMM_WORLD, 1);
}

void must(int code) {
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  if (code != MPI_SUCCESS) MPI_Error_string(code, text.data(), &length);
  require(code == MPI_SUCCESS, text.data());
}

MPI_File open_file(const char* name, const char* method) {
  MPI_Info hints = MPI_INFO_NULL;
  MPI_Info_create(&hints);
  MPI_Info_set(hints, "clf_collective", method);
  MPI_Info_set(hints, "striping_unit", "4096");
  MPI_File file = MPI_FILE_NULL;
  must(MPI_File_open(MPI_COMM_WORLD, name, create, hints, &file));
  MPI_Info_free(&hints);
  return file;
}

// The ranks take the words in turn.
MPI_File open_array(const char* name, const char* method) {
  MPI_File file = open_file(name, method);
  MPI_Datatype every_nth = MPI_DATATYPE_NULL;
  MPI_Type_create_resized(MPI_INT32_T, 0, ranks * MPI_Aint{4}, &every_nth);
  MPI_Type_commit(&every_nth);
  must(MPI_File_set_view(file, rank * MPI_Offset{4}, MPI_INT32_T, every_nth, "native",
                         MPI_INFO_NULL));
  MPI_Type_free(&every_nth);
  return file;
}

// Word i of the file is i. More is written than is kept, and the size cuts that off.
void add_to_array(MPI_File file, int round) {
  Words words(2 * round_words, -1);
  for (int i = 0; i < round_words; ++i) words[i] = (round * round_words + i) * ranks + rank;
  must(MPI_File_write_at_all(file, round * round_words, words.data(), 2 * round_words, MPI_INT32_T,
                             MPI_STATUS_IGNORE));
  must(MPI_File_set_size(file, (round + 1) * MPI_Offset{4} * round_words * ranks));
  must(MPI_File_sync(file));
  Words found(2 * round_words, -1);
  MPI_Status status{};
  must(MPI_File_read_at_all(file, round * round_words, found.data(), 2 * round_words, MPI_INT32_T,
                            &status));
  int count = 0;
  MPI_Get_count(&status, MPI_INT32_T, &count);
  require(count == round_words && found == words,
          "round " + std::to_string(round) + " reads wrongly");
}

// Deals records of 8 words to the ranks at random, and returns the numbers of this rank's words.
Words view_irregularly(MPI_File file, int words) {
  constexpr int record = 8;
  std::minstd_rand random(1);
  Words starts;
  Words own;
  for (int start = 0; start < words; start += record) {
    if (static_cast<int>(random() / 16 % ranks) != rank) continue;
    starts.push_back(start);
    for (int i = 0; i < record; ++i) own.push_back(start + i);
  }
  MPI_Datatype picked = MPI_DATATYPE_NULL;
  MPI_Type_create_indexed_block(static_cast<int>(starts.size()), record, starts.data(), MPI_INT32_T,
                                &picked);
  MPI_Type_commit(&picked);
  must(MPI_File_set_view(file, 0, MPI_INT32_T, picked, "native", MPI_INFO_NULL));
  MPI_Type_free(&picked);
  return own;
}

// Word i of the file becomes i + round, by collective and independent calls in turn.
void rewrite_records(MPI_File file, Words words, int round) {
  for (int32_t& word : words) word += round;
  const auto count = static_cast<int>(words.size());
  const bool collective = round % 2 == 0;
  must((collective ? MPI_File_write_at_all : MPI_File_write_at)(file, 0, words.data(), count,
                                                                MPI_INT32_T, MPI_STATUS_IGNORE));
  must(MPI_File_sync(file));
  Words found(count, -1);
  must((collective ? MPI_File_read_at : MPI_File_read_at_all)(file, 0, found.data(), count,
                                                              MPI_INT32_T, MPI_STATUS_IGNORE));
  require(found == words, "the records of round " + std::to_string(round) + " read wrongly");
}

// Goes on until `stop_path` exists. The log gets each number from 0 on once, in any order.
void work(const char* stop_path, int record_words) {
  std::array<MPI_File, 4> files{
      open_array("clf:/direct", "disk_directed"), open_array("clf:/cached", "two_phase"),
      open_file("clf:/log", "auto"), open_file("clf:/records", "disk_directed")};
  const Words own_words = view_irregularly(files[3], record_words);
  for (int round = 0, stop = 0; stop == 0; ++round) {
    add_to_array(files[0], round);
    add_to_array(files[1], round);
    rewrite_records(files[3], own_words, round);
    for (int32_t i = 0; i < 10; ++i) {
      const int32_t number = (round * ranks + rank) * 10 + i;
      must((i < 9 ? MPI_File_write_shared : MPI_File_write_ordered)(
          files[2], &number, 1, MPI_INT32_T, MPI_STATUS_IGNORE));
    }
    stop = ::access(stop_path, F_OK) == 0 ? 1 : 0;
    MPI_Bcast(&stop, 1, MPI_INT, 0, MPI_COMM_WORLD);
    if (rank == 0 && stop != 0) std::printf("%d rounds\n", round + 1);
  }
  for (MPI_File& file : files) must(MPI_File_close(&file));
}

void require_no_space(int code, const char* daemon) {
  int kind = 0;
  MPI_Error_class(code, &kind);
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  MPI_Error_string(code, text.data(), &length);
  require(kind == MPI_ERR_NO_SPACE && std::string(text.data()).find(daemon) != std::string::npos,
          std::string("expected a full disk at the ") + daemon + ", but got: " + text.data());
}

// For one disk of some MiB, which all daemons share.
void fill_the_disk() {
  MPI_File file = open_array("clf:/big", "disk_directed");
  const Words words(1 << 16, 7);
  int code = MPI_SUCCESS;
  for (int i = 0; i < 1000 && code == MPI_SUCCESS; ++i)
    code = MPI_File_write_all(file, words.data(), 1 << 16, MPI_INT32_T, MPI_STATUS_IGNORE);
  require_no_space(code, "I/O server");
  must(MPI_File_close(&file));
  for (int i = 0; i < 1000; ++i) {
    const std::string name = "clf:/empty-" + std::to_string(i);
    code = MPI_File_open(MPI_COMM_WORLD, name.c_str(), create, MPI_INFO_NULL, &file);
    if (code != MPI_SUCCESS) break;
    must(MPI_File_close(&file));
  }
  require_no_space(code, "metadata manager");
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  argc > 2 ? work(argv[1], std::stoi(argv[2])) : fill_the_disk();
  MPI_Finalize();
}
