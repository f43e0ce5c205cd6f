// The MPI program of the random test. It knows only MPI-IO, and leaves each round's file behind
// with a local copy of what that file must hold.
#include <fmt/format.h>
#include <mpi.h>

#include <boost/program_options.hpp>
#include <fstream>
#include <iostream>

#include "tests/mpi_io/programs/random_round.hpp"

namespace clf::test {
namespace {

struct Job {
  std::string files;
  std::string models;
  uint64_t seed = 0;
  uint64_t rounds = 0;
  bool verbose = false;
  RoundRules rules;
};

Job parse(int argc, char** argv) {
  namespace po = boost::program_options;
  Job job;
  po::options_description options;
  auto add = options.add_options();
  add("files", po::value(&job.files)->required(), "a round's file is this followed by its seed");
  add("models", po::value(&job.models)->required(), "the same for the local copy of its model");
  add("seed", po::value(&job.seed)->required(), "that of the first round");
  add("rounds", po::value(&job.rounds)->required(), "each takes the next seed");
  add("largest", po::value(&job.rules.largest)->required(), "the size of the largest files");
  add("servers", po::value(&job.rules.hints.servers), "how many the service has");
  add("hint", po::value(&job.rules.hints.forced), "KEY=VALUE or KEY=ONE|OTHER, for every open");
  add("cache", po::bool_switch(&job.rules.hints.cache), "the service has cache managers");
  add("stock", po::bool_switch(&job.rules.stock), "keep to what stock ROMIO gets right");
  add("verbose", po::bool_switch(&job.verbose), "print every call before it is made");
  try {
    po::variables_map given;
    po::store(po::parse_command_line(argc, argv, options), given);
    po::notify(given);
  } catch (const po::error& error) {
    std::cerr << "random_io: " << error.what() << '\n' << options;
    MPI_Abort(MPI_COMM_WORLD, 2);
  }
  return job;
}

void play(const Job& job, uint64_t seed, int rank) {
  Log log(fmt::format("seed {}, rank {}: ", seed, rank), job.verbose);
  try {
    const std::string model = play_round(seed, job.rules, job.files + std::to_string(seed), log);
    if (rank == 0) std::ofstream(job.models + std::to_string(seed), std::ios::binary) << model;
  } catch (const std::exception& error) {
    log.add(fmt::format("FAILED: {}", error.what()));
    log.print();
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
}

}  // namespace
}  // namespace clf::test

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const clf::test::Job job = clf::test::parse(argc, argv);
  for (uint64_t i = 0; i < job.rounds; ++i) clf::test::play(job, job.seed + i, rank);
  MPI_Finalize();
}
