// An MPI program that mixes MPI-IO with other calls on the same names, and prints every result. It
// knows nothing of clf, and no result: scripts/mixed-runs compares runs with and without clf.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <boost/program_options.hpp>
#include <filesystem>
#include <iostream>

#include "base/descriptor.hpp"
#include "tests/own_paths/mpi_session.hpp"
#include "tests/own_paths/posix_steps.hpp"

namespace clf::test {
namespace {

constexpr int create_mode = MPI_MODE_CREATE | MPI_MODE_WRONLY;

void write_file(Play& play, const Name& name) {
  MpiSession file(play, name, create_mode);
  if (!file.is_open()) return;
  if (play.random.one_in(2)) file.set_size(0);
  for (int64_t left = play.random.between(1, 2); left > 0; --left) file.write();
}

void restart_read(Play& play, const Name& name) {
  MpiSession file(play, name, MPI_MODE_RDONLY);
  if (file.is_open()) file.random_call();
}

// What other calls may do to a file that MPI has open. Returns whether it still has its name.
bool interlude(Play& play, MpiSession& file, const Name& name) {
  const int choice = play.random.below(6);
  if (choice == 0) chmod_step(play, name);
  if (choice <= 2 && choice > 0 && !name.is_link()) {
    rename_step(play, name, play.draw_other_name(name, false));
    return false;
  }
  // NFS cannot keep a deleted file for other hosts.
  if (play.rules.close_to_open || choice <= 2) return true;
  if (choice == 3) {
    unlink_step(play, name);
    return false;
  }
  file.sync();
  (choice == 4 ? stat_step : read_step)(play, name);
  return true;
}

void any_session(Play& play, const Name& name) {
  SeededRandom& random = play.random;
  if (random.one_in(2)) (random.one_in(2) ? mpi_delete : unlink_step)(play, name);
  int mode = random.pick({MPI_MODE_RDWR, MPI_MODE_RDWR, MPI_MODE_WRONLY});
  if (random.percent(85)) mode |= MPI_MODE_CREATE | (random.one_in(5) ? MPI_MODE_EXCL : 0);
  if (random.one_in(6)) mode |= MPI_MODE_APPEND;
  const bool temporary = random.one_in(10);
  MpiSession file(play, name, mode | (temporary ? MPI_MODE_DELETE_ON_CLOSE : 0));
  if (!file.is_open()) return;
  bool named = !temporary;
  for (int64_t left = random.between(0, 7); left > 0; --left) {
    if (named && random.one_in(7)) named = interlude(play, file, name);
    file.random_call();
    if (named && random.one_in(15)) {
      file.sync();
      restart_read(play, name);
    }
  }
}

void checkpoint_by_rename(Play& play) {
  const Name temporary = play.draw_name(false), final = play.draw_other_name(temporary);
  for (int64_t left = play.random.between(1, 3); left > 0; --left) {
    write_file(play, temporary);
    rename_step(play, temporary, final);
  }
  if (play.random.one_in(2)) restart_read(play, final);
}

void keep_the_last_checkpoint(Play& play) {
  Name older = play.draw_name();
  for (int64_t left = play.random.between(1, 3); left > 0; --left) {
    const Name newer = play.draw_other_name(older);
    write_file(play, newer);
    (play.random.one_in(2) ? mpi_delete : unlink_step)(play, older);
    older = newer;
  }
}

void header_and_body(Play& play, const Name& name) {
  const bool header_first = play.random.one_in(2);
  header_first ? header_step(play, name, "w") : unlink_step(play, name);
  write_file(play, name);
  if (!header_first) header_step(play, name, play.random.pick({"r+", "a"}));
}

// A descriptor stays open while MPI writes the file, and then adds a trailer.
void held_descriptor(Play& play, const Name& name) {
  const int holder = play.draw_namer();
  Descriptor held;
  play.on_rank(holder, "hold " + name.spelling, [&] {
    held = Descriptor(::open(name.spelling.c_str(), O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0666));
    return held ? "done" : "failed";
  });
  write_file(play, name);
  play.on_rank(holder, "append by the held descriptor", [&] {
    const off_t end = ::lseek(held.get(), 0, SEEK_END);
    return fmt::format("{} bytes at {}", ::write(held.get(), "trailer", 7), end);
  });
}

void short_lived_directory(Play& play) {
  const std::string directory = fmt::format("../{:x}", play.random.bits());
  shell_step(play, "mkdir " + directory);
  const Name name{"other", directory + "/x"};
  write_file(play, name);
  if (play.random.one_in(2)) return shell_step(play, "rm -r " + directory);
  shell_step(play, "rmdir " + directory);
  unlink_step(play, name);
  shell_step(play, "rmdir " + directory);
}

void mpi_step(Play& play) {
  switch (play.random.below(14)) {
    case 0:
    case 1:
      return checkpoint_by_rename(play);
    case 2:
      return keep_the_last_checkpoint(play);
    case 3:
    case 4:
      return restart_read(play, play.draw_name());
    case 5:
      return header_and_body(play, play.draw_name());
    case 6:
      return mpi_delete(play, play.draw_name());
    case 7:
      if (play.rules.close_to_open || play.random.one_in(2)) return short_lived_directory(play);
      return held_descriptor(play, play.draw_name());
    default:
      return any_session(play, play.draw_name());
  }
}

void step(Play& play) {
  play.change_directory();
  if (play.random.percent(60)) return posix_step(play);
  if (play.size == 1 || !play.random.one_in(4)) return mpi_step(play);
  play.solo(play.draw_namer(), [](Play& alone) {
    mpi_step(alone);
    posix_step(alone);
  });
}

// Now and then all ranks work at the same time, each in directories of its own.
void play_seed(const std::string& root, uint64_t seed, int steps, const PlayRules& rules) {
  Play shared(MPI_COMM_WORLD, root, seed, rules, true);
  Play own(MPI_COMM_SELF, fmt::format("{}/rank-{}", root, shared.rank),
           shared.random.bits() + shared.rank, rules, false);
  for (int done = 0; done < steps; ++done) {
    if (!shared.random.one_in(20)) {
      step(shared);
      continue;
    }
    shared.on_all("each rank by itself", [&] {
      for (int i = 0; i < 4; ++i) step(own);
      return own.take_log();
    });
  }
}

void run(int argc, char** argv) {
  namespace po = boost::program_options;
  std::string directory;
  uint64_t first_seed = 0, seeds = 0;
  int steps = 0;
  PlayRules rules;
  po::options_description options;
  auto add = options.add_options();
  add("directory", po::value(&directory)->required());
  add("seed", po::value(&first_seed)->required());
  add("seeds", po::value(&seeds)->required());
  add("steps", po::value(&steps)->required());
  add("largest", po::value(&rules.largest)->required());
  add("close-to-open", po::bool_switch(&rules.close_to_open));
  add("avoid-sieving", po::bool_switch(&rules.avoid_sieving));
  po::variables_map given;
  po::store(po::parse_command_line(argc, argv, options), given);
  po::notify(given);

  ::umask(027);
  directory = std::filesystem::absolute(directory);
  for (uint64_t seed = first_seed; seed < first_seed + seeds; ++seed)
    play_seed(fmt::format("{}/{}", directory, seed), seed, steps, rules);
}

}  // namespace
}  // namespace clf::test

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  try {
    clf::test::run(argc, argv);
  } catch (const std::exception& error) {
    std::cerr << "mixed_calls: " << error.what() << '\n';
    // At an abort, mpiexec drops what it has not yet read of the standard error.
    ::usleep(200'000);
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  MPI_Finalize();
}
