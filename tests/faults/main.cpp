// fault_runs: runs a row of seeds, several at once, and sums up what they have met.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>

#include <boost/program_options.hpp>
#include <fstream>
#include <iostream>

#include "tests/faults/child.hpp"
#include "tests/faults/run.hpp"
#include "tests/faults/site.hpp"

namespace clf::faults {
namespace {

namespace po = boost::program_options;

struct Arguments {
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
      "Runs real daemons and clients under seeded faults, and checks them against a model.\n"
      "A seed fixes the calls and the faults, but not the order in which processes "
      "run.\n\nOptions");
  const auto number = [](auto& value) {
    return po::value(&value)->default_value(value)->value_name("N");
  };
  auto add = options.add_options();
  add("seed", number(arguments.seed), "the first seed");
  add("runs", number(arguments.runs), "how many seeds");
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
  if (values.count("help") != 0) std::cout << options;
  return values.count("help") == 0;
}

void work(const Arguments& arguments, Progress& progress, const std::string& counts_path) {
  const Network network(host_count);
  while (progress.failed < arguments.max_failures) {
    const uint64_t run = progress.begun++;
    if (run >= arguments.runs) return;
    const uint64_t seed = arguments.seed + run;
    const RunOutcome outcome = run_seed(network, seed, arguments.without_fsync);
    std::string counts;
    for (const auto& [what, count] : outcome.counts) counts += fmt::format("{} {}\n", count, what);
    std::ofstream(counts_path, std::ios::app) << counts;
    if (outcome.violation.empty()) {
      ++progress.passed;
      continue;
    }
    ++progress.failed;
    std::cout << fmt::format(
                     "{0}seed {1} FAILED: {2}\n  to replay: scripts/fault-runs --seed {1} --runs 1 "
                     "--history\n",
                     arguments.history ? outcome.history : "", seed, outcome.violation)
              << std::flush;
  }
}

bool run_all(const Arguments& arguments) {
  Progress& progress = *new (::mmap(nullptr, sizeof(Progress), PROT_READ | PROT_WRITE,
                                    MAP_SHARED | MAP_ANONYMOUS, -1, 0)) Progress;
  const harness::Scratch scratch;
  // What killed daemons and failed workers leave behind goes with it.
  ::setenv("TMPDIR", scratch.path().c_str(), 1);
  std::deque<Child> workers;
  const auto counts_of = [&](size_t worker) { return scratch / std::to_string(worker); };
  for (size_t i = 0; i < std::min<uint64_t>(arguments.jobs, arguments.runs); ++i)
    workers.emplace_back([&] { work(arguments, progress, counts_of(i)); });

  std::map<std::string, int64_t> sums;
  for (size_t i = 0; i < workers.size(); ++i) {
    while (!workers[i].ended()) ::usleep(50'000);
    std::ifstream counts(counts_of(i));
    std::string what;
    for (int count = 0; counts >> count && std::getline(counts, what);) sums[what] += count;
  }
  for (const auto& [what, sum] : sums) fmt::print("{:8}{}\n", sum, what);
  fmt::print("{} of {} runs passed, {} failed\n", progress.passed.load(), arguments.runs,
             progress.failed.load());
  return progress.passed == arguments.runs;
}

}  // namespace
}  // namespace clf::faults

int main(int argc, char** argv) {
  try {
    clf::faults::Arguments arguments;
    return !parse(argc, argv, arguments) || run_all(arguments) ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << "fault_runs: " << error.what() << '\n';
    return 2;
  }
}
