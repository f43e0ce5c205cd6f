// fault_runs: runs a range of seeds, several at once, and counts the calls and faults covered.

#include <fmt/core.h>
#include <sys/mman.h>

#include <boost/program_options.hpp>
#include <fstream>
#include <iostream>

#include "tests/faults/child.hpp"
#include "tests/faults/mpi/trial.hpp"
#include "tests/faults/trial.hpp"

namespace clf::faults {
namespace {

namespace po = boost::program_options;

struct Arguments {
  std::string workload;  // Empty: one after the other.
  uint64_t seed = 1;
  uint64_t runs = 1000;
  int jobs = 12;
  int max_failures = 5;
  bool history = false;
  std::string without_fsync;
};

// Shared by the workers.
struct Progress {
  std::atomic<uint64_t> begun = 0;
  std::atomic<uint64_t> passed = 0;
  std::atomic<int> failed = 0;
};

// False if it has printed the help instead.
bool parse(int argc, char** argv, Arguments& arguments) {
  po::options_description options(
      "Usage: scripts/fault-runs [OPTION...]\n"
      "Runs real daemons, clients and MPI jobs under seeded faults, and checks them against a "
      "model.\n"
      "A seed fixes the calls and the faults, but not the order in which processes "
      "run.\n\nOptions");
  const auto number = [](auto& value) {
    return po::value(&value)->default_value(value)->value_name("N");
  };
  auto add = options.add_options();
  add("workload", po::value(&arguments.workload)->value_name("NAME"),
      "only that of clients, or only that of mpi jobs");
  add("seed", number(arguments.seed), "the first seed");
  add("runs", number(arguments.runs), "how many seeds for each workload");
  add("jobs", number(arguments.jobs), "how many at once; a run mostly sleeps");
  add("max-failures", number(arguments.max_failures), "begin no more runs after that many");
  add("history", po::bool_switch(&arguments.history),
      "show the calls, faults and logs of a run that fails");
  add("without-fsync", po::value(&arguments.without_fsync)->value_name("ROLE"),
      "take the fsync of files out of io or metadata daemons, so that runs must fail");
  add("help", "show this text");
  po::variables_map values;
  po::store(po::command_line_parser(argc, argv).options(options).positional({}).run(), values);
  po::notify(values);
  if (!std::set<std::string>{"", "clients", "mpi"}.contains(arguments.workload))
    throw std::invalid_argument("the workload is clients or mpi, not " + arguments.workload);
  if (values.count("help") != 0) std::cout << options;
  return values.count("help") == 0;
}

Setup choose_setup(SeededRandom& random) {
  return {.servers = random.int_between(2, max_io_servers),
          .cell_size = random.percent(10) ? random.pick({20'000, 50'001})
                                          : random.pick({1, 8, 50, 200, 1024, 3000}),
          .ucx = random.percent(20),
          .cache = random.percent(30),
          .directories = random.percent(50),
          .long_timeout = random.percent(70)};
}

// The first start, which may meet faults too, and then a series of episodes.
void play(Trial& trial, const Setup& setup, SeededRandom& random,
          const std::string& without_fsync) {
  const auto add_faults = [&](int slack) {
    for (const Fault& fault : choose_faults(setup, random, slack)) trial.injector().add(fault);
  };
  if (random.percent(40)) add_faults(4);
  trial.await_daemons();
  trial.audit();
  for (DaemonHost& daemon : trial.site().daemons())
    daemon.control().skip_file_syncs = daemon.role() == without_fsync;
  for (int i = 0; i < 4; ++i) trial.step();
  for (int episodes = setup.long_timeout ? 10 : 5; episodes > 0; --episodes) {
    trial.workload().change_bias();
    // The late faults strike deep within the accesses of many windows.
    add_faults(setup.has_large_files() ? random.pick({1, 4}) : 1);
    for (int steps = random.int_between(4, 8); steps > 0; --steps) trial.step();
    trial.audit();
  }
  trial.finish(random.pick({0, 50}));
}

// Returns whether `play` has kept all promises, and then adds to the counts.
bool check_run(Testbed& testbed, uint64_t seed, const Arguments& arguments,
               const std::string& counts_path, const std::function<void()>& play) {
  try {
    play();
  } catch (const std::exception& error) {
    std::cout << fmt::format(
                     "{0}seed {1} FAILED: {2}\n  to replay: scripts/fault-runs --workload {3} "
                     "--seed {1} --runs 1 --history\n",
                     arguments.history ? testbed.history() : "", seed, error.what(),
                     arguments.workload)
              << std::flush;
    return false;
  }
  std::ofstream counts(counts_path, std::ios::app);
  for (const auto& [what, count] : testbed.log().counts()) counts << count << ' ' << what << '\n';
  return true;
}

bool run_clients(const Network& network, uint64_t seed, const Arguments& arguments,
                 const std::string& counts_path) {
  SeededRandom random = random_from(seed);
  const Setup setup = choose_setup(random);
  Trial trial(network, setup, random.bits());
  return check_run(trial, seed, arguments, counts_path,
                   [&] { play(trial, setup, random, arguments.without_fsync); });
}

// No call times out here. Most give up on a daemon that is gone, at once or after a second.
bool run_mpi_job(const Network& network, uint64_t seed, const Arguments& arguments,
                 const std::string& counts_path) {
  constexpr int steps = 150;
  SeededRandom random = random_from(seed);
  Setup setup = choose_setup(random);
  setup.long_timeout = true;
  if (random.percent(80)) setup.reconnect = random.pick({0, 0, 0, 1});
  Testbed testbed(network, setup, random.bits());
  return check_run(testbed, seed, arguments, counts_path, [&] {
    testbed.await_daemons();
    const int ranks = random.int_between(2, 3);
    mpi::Trial(testbed, setup, ranks, random.bits()).play(steps);
  });
}

void work(const Arguments& arguments, Progress& progress, const std::string& counts_path) {
  const Network network(host_count);
  const auto run_seed = arguments.workload == "mpi" ? run_mpi_job : run_clients;
  while (progress.failed < arguments.max_failures) {
    const uint64_t run = progress.begun++;
    if (run >= arguments.runs) return;
    if (run_seed(network, arguments.seed + run, arguments, counts_path)) {
      ++progress.passed;
    } else {
      ++progress.failed;
    }
  }
}

bool run_all(const Arguments& arguments) {
  Progress& progress = *new (::mmap(nullptr, sizeof(Progress), PROT_READ | PROT_WRITE,
                                    MAP_SHARED | MAP_ANONYMOUS, -1, 0)) Progress;
  const harness::Scratch scratch;
  std::deque<Child> workers;
  const auto counts_of = [&](size_t worker) { return scratch / std::to_string(worker); };
  for (size_t i = 0; i < std::min<uint64_t>(arguments.jobs, arguments.runs); ++i)
    workers.emplace_back([&] {
      // What killed daemons and failed workers leave behind goes with it.
      ::setenv("TMPDIR", scratch.path().c_str(), 1);
      work(arguments, progress, counts_of(i));
    });

  std::map<std::string, int64_t> sums;
  for (size_t i = 0; i < workers.size(); ++i) {
    while (!workers[i].ended()) ::usleep(50'000);
    std::ifstream counts(counts_of(i));
    std::string what;
    for (int count = 0; counts >> count && std::getline(counts, what);) sums[what] += count;
  }
  for (const auto& [what, sum] : sums) fmt::print("{:8}{}\n", sum, what);
  fmt::print("{}: {} of {} runs passed, {} failed\n", arguments.workload, progress.passed.load(),
             arguments.runs, progress.failed.load());
  std::fflush(stdout);
  return progress.passed == arguments.runs;
}

bool run_workloads(Arguments arguments) {
  if (!arguments.workload.empty()) return run_all(arguments);
  bool passed = true;
  for (const char* workload : {"clients", "mpi"}) {
    arguments.workload = workload;
    passed &= run_all(arguments);
  }
  return passed;
}

}  // namespace
}  // namespace clf::faults

int main(int argc, char** argv) {
  try {
    clf::faults::Arguments arguments;
    return !parse(argc, argv, arguments) || run_workloads(arguments) ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << "fault_runs: " << error.what() << '\n';
    return 2;
  }
}
