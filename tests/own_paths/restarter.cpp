// An MPI program that restarts from its newest checkpoint and then writes more, for tests that kill
// it or make its directory fail. It knows nothing of clf.
//
// A checkpoint is a body, in pieces that are dealt to the ranks, and a header that is written last.
// One that has a header *looks whole*, and it is an error if any byte of it is then wrong.
#include <fmt/core.h>
#include <mpi.h>

#include <array>
#include <boost/program_options.hpp>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <set>
#include <thread>

#include "tests/harness/seeded_random.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using Words = std::vector<uint64_t>;
using Header = std::array<uint64_t, 2>;  // The step, and its complement.

constexpr int piece_words = 512;
constexpr std::string_view final_name = "checkpoint";

struct Options {
  fs::path directory;
  bool by_rename = true;
  int64_t words = 0;  // Of the body.
  int64_t steps = 0;
  int pause_ms = 0;
  std::string journal;
  std::string before_close;
  bool inspect = false;
};

uint64_t word_at(uint64_t step, int64_t index) {
  return SplitMix64::mix(step << 40 | index) | 1;
}

void check(int code, const fs::path& path) {
  if (code == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0, error_class = 0;
  MPI_Error_string(code, text.data(), &length);
  MPI_Error_class(code, &error_class);
  throw std::runtime_error(fmt::format("{}: {}{}", path.string(),
                                       error_class == MPI_ERR_NO_SPACE ? "MPI_ERR_NO_SPACE: " : "",
                                       text.data()));
}

[[noreturn]] void fail_as_damaged(const fs::path& path) {
  throw std::runtime_error(path.string() + " looks whole and is not");
}

// The checkpoints by their numbers, or the one with the final name.
std::set<fs::path> candidates(const Options& options) {
  if (options.by_rename) {
    const fs::path path = options.directory / final_name;
    return fs::exists(path) ? std::set{path} : std::set<fs::path>();
  }
  std::set<fs::path> paths;
  for (const fs::path& path : fs::directory_iterator(options.directory)) {
    if (path.filename().string().starts_with(final_name)) paths.insert(path);
  }
  return paths;
}

// Without MPI. Checks every file that looks whole, and returns the newest step or 0.
uint64_t inspect(const Options& options) {
  uint64_t newest = 0;
  const std::set<fs::path> counted = candidates(options);
  for (const fs::path& path : fs::directory_iterator(options.directory)) {
    if (path.filename().string().starts_with('.')) continue;
    std::ifstream file(path, std::ios::binary);
    Header header{};
    file.read(reinterpret_cast<char*>(header.data()), sizeof header);
    const bool looks_whole = header[0] == ~header[1];
    if (!looks_whole && options.by_rename && counted.contains(path)) fail_as_damaged(path);
    if (!looks_whole) continue;
    Words body(options.words);
    file.read(reinterpret_cast<char*>(body.data()), options.words * 8);
    for (int64_t i = 0; i < options.words; ++i) {
      if (body[i] != word_at(header[0], i)) fail_as_damaged(path);
    }
    if (counted.contains(path)) newest = std::max(newest, header[0]);
  }
  return newest;
}

class Job {
 public:
  explicit Job(Options options) : options_(std::move(options)) {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks_);
    const int64_t pieces = options_.words / piece_words;
    own_.resize((pieces + ranks_ - 1 - rank_) / ranks_ * piece_words);
  }

  void run() {
    uint64_t step = restart();
    record("restarted", step);
    for (int64_t done = 0; done < options_.steps; ++done) {
      std::this_thread::sleep_for(std::chrono::milliseconds(options_.pause_ms));
      ++step;
      const fs::path path = options_.by_rename ? options_.directory / "unfinished" : numbered(step);
      write(path, step);
      if (rank_ == 0 && options_.by_rename) fs::rename(path, options_.directory / final_name);
      record("wrote", step);
      if (rank_ == 0 && !options_.by_rename) fs::remove(numbered(step - 1));
      MPI_Barrier(MPI_COMM_WORLD);
    }
  }

 private:
  fs::path numbered(uint64_t step) const {
    return options_.directory / fmt::format("{}.{:09}", final_name, step);
  }

  // The index in the body of one of this rank's words.
  int64_t index_of(int64_t own) const {
    return (own / piece_words * ranks_ + rank_) * piece_words + own % piece_words;
  }

  void set_view(MPI_File file, const fs::path& path) const {
    MPI_Datatype piece = MPI_DATATYPE_NULL, tile = MPI_DATATYPE_NULL;
    MPI_Type_contiguous(piece_words, MPI_UINT64_T, &piece);
    MPI_Type_create_resized(piece, 0, MPI_Aint{8} * piece_words * ranks_, &tile);
    MPI_Type_commit(&tile);
    const MPI_Offset start = static_cast<MPI_Offset>(sizeof(Header)) + 8 * index_of(0);
    check(MPI_File_set_view(file, start, MPI_UINT64_T, tile, "native", MPI_INFO_NULL), path);
    MPI_Type_free(&tile);
    MPI_Type_free(&piece);
  }

  void write(const fs::path& path, uint64_t step) {
    for (int64_t i = 0; i < std::ssize(own_); ++i) own_[i] = word_at(step, index_of(i));
    MPI_File file = MPI_FILE_NULL;
    check(MPI_File_open(MPI_COMM_WORLD, path.c_str(),
                        MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_WRONLY, MPI_INFO_NULL, &file),
          path);
    set_view(file, path);
    check(MPI_File_write_all(file, own_.data(), static_cast<int>(own_.size()), MPI_UINT64_T,
                             MPI_STATUS_IGNORE),
          path);
    check(MPI_File_set_view(file, 0, MPI_BYTE, MPI_BYTE, "native", MPI_INFO_NULL), path);
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank_ == 0) {
      const Header header{step, ~step};
      check(MPI_File_write(file, header.data(), sizeof header, MPI_BYTE, MPI_STATUS_IGNORE), path);
      const std::string& command = options_.before_close;
      if (!command.empty() && std::system(command.c_str()) != 0)
        throw std::runtime_error(command + " has failed");
    }
    check(MPI_File_close(&file), path);
    MPI_Barrier(MPI_COMM_WORLD);
  }

  // Returns the step, or 0 if the file does not look whole.
  uint64_t read(const fs::path& path) {
    MPI_File file = MPI_FILE_NULL;
    check(MPI_File_open(MPI_COMM_WORLD, path.c_str(), MPI_MODE_RDONLY, MPI_INFO_NULL, &file), path);
    Header header{};
    check(MPI_File_read(file, header.data(), sizeof header, MPI_BYTE, MPI_STATUS_IGNORE), path);
    const uint64_t step = header[0] == ~header[1] ? header[0] : 0;
    if (step == 0 && options_.by_rename) fail_as_damaged(path);
    if (step != 0) {
      std::ranges::fill(own_, 0);
      set_view(file, path);
      check(MPI_File_read_all(file, own_.data(), static_cast<int>(own_.size()), MPI_UINT64_T,
                              MPI_STATUS_IGNORE),
            path);
      for (int64_t i = 0; i < std::ssize(own_); ++i) {
        if (own_[i] != word_at(step, index_of(i))) fail_as_damaged(path);
      }
    }
    check(MPI_File_close(&file), path);
    return step;
  }

  // Keeps only the newest whole checkpoint, and returns its step.
  uint64_t restart() {
    const std::set<fs::path> found = candidates(options_);
    std::set<fs::path> useless{options_.directory / "unfinished"};
    uint64_t step = 0;
    for (auto path = found.rbegin(); path != found.rend(); ++path) {
      const bool is_older = step != 0;
      if (!is_older) step = read(*path);
      if (is_older || step == 0) useless.insert(*path);
    }
    MPI_Barrier(MPI_COMM_WORLD);
    for (const fs::path& path : useless) {
      if (rank_ == 0) fs::remove(path);
    }
    MPI_Barrier(MPI_COMM_WORLD);
    return step;
  }

  // The journal does not pass through the launcher, which may be killed before it has copied a
  // line.
  void record(std::string_view event, uint64_t step) const {
    if (rank_ != 0 || options_.journal.empty()) return;
    std::ofstream(options_.journal, std::ios::app) << fmt::format("{} {}\n", event, step);
  }

  Options options_;
  int rank_ = 0;
  int ranks_ = 1;
  Words own_;
};

Options parse(int argc, char** argv) {
  namespace po = boost::program_options;
  Options options;
  std::string directory, idiom;
  int64_t mebibytes = 0;
  po::options_description known;
  auto add = known.add_options();
  add("directory", po::value(&directory)->required());
  add("idiom", po::value(&idiom)->default_value("rename"), "rename or keep-last");
  add("mib", po::value(&mebibytes)->default_value(3), "the size of a checkpoint");
  add("steps", po::value(&options.steps)->default_value(1), "how many checkpoints to add");
  add("pause", po::value(&options.pause_ms), "milliseconds before each");
  add("journal", po::value(&options.journal), "a file for 'restarted STEP' and 'wrote STEP'");
  add("before-close", po::value(&options.before_close), "a shell command for rank 0");
  add("inspect", po::bool_switch(&options.inspect), "without MPI, print the newest whole step");
  po::variables_map given;
  po::store(po::parse_command_line(argc, argv, known), given);
  po::notify(given);
  if (idiom != "rename" && idiom != "keep-last") throw po::invalid_option_value(idiom);
  options.directory = directory;
  options.by_rename = idiom == "rename";
  options.words = mebibytes << 17;
  return options;
}

}  // namespace
}  // namespace clf::test

int main(int argc, char** argv) {
  bool in_mpi = false;
  try {
    const clf::test::Options options = clf::test::parse(argc, argv);
    if (options.inspect) {
      std::cout << clf::test::inspect(options) << '\n';
      return 0;
    }
    MPI_Init(&argc, &argv);
    in_mpi = true;
    clf::test::Job(options).run();
    MPI_Finalize();
  } catch (const std::exception& error) {
    std::cerr << std::string("restarter: ") + error.what() + "\n";
    if (!in_mpi) return 1;
    // At an abort, mpiexec drops what it has not yet read of the standard error.
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
}
