// Runs random_io on real services, then copies each file out and compares it with its model.
// `random_io_test --help` lists the options for longer, smaller or replayed runs.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include <boost/program_options.hpp>
#include <filesystem>
#include <iostream>

#include "storage_service/config/config.hpp"
#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::test {
namespace {

constexpr int most_ranks = 5;
constexpr int most_servers = 4;
// Bounds the files that exist at once, and the time until a hang is seen.
constexpr uint64_t rounds_per_job = 25;

struct Options {
  uint64_t rounds = 0;
  std::optional<uint64_t> seed;
  std::optional<int> ranks;
  int64_t largest = 0;
  std::string transport;
  std::vector<std::string> settings;
  std::vector<std::string> hints;
  int timeout = 0;
  bool verbose = false;
};

Options options;

// One run of mpiexec.
struct Job {
  int servers = 1;
  int ranks = 1;
  uint64_t seed = 0;
  uint64_t rounds = 0;
  int64_t largest = options.largest;
  bool cache = false;
};

// Unless a seed is given, each number of servers and of ranks has rounds of its own.
std::vector<Job> jobs_for(int servers, int ranks) {
  const uint64_t first = options.seed.value_or((10 * servers + ranks) * 1'000'000);
  std::vector<Job> jobs;
  for (uint64_t done = 0; done < options.rounds; done += rounds_per_job) {
    jobs.push_back({servers, ranks, first + done, std::min(rounds_per_job, options.rounds - done)});
  }
  return jobs;
}

// The options that decide what a seed draws.
std::vector<std::string> drawing_options(int64_t largest) {
  std::vector<std::string> words = {fmt::format("--largest={}", largest)};
  if (options.transport != "auto") words.push_back("--hint=clf_transport=" + options.transport);
  for (const std::string& hint : options.hints) words.push_back("--hint=" + hint);
  return words;
}

std::string replay(const Job& job, uint64_t seed) {
  const auto* test = ::testing::UnitTest::GetInstance()->current_test_info();
  std::vector<std::string> words = drawing_options(job.largest);
  for (const std::string& setting : options.settings) words.push_back("--setting=" + setting);
  return fmt::format(
      "Seed {0} failed. To replay it, with the same CLF_TEST_MPI:\n{1} --gtest_filter={2}.{3} "
      "--ranks={4} --seed={0} "
      "--rounds=1 --verbose --transport={5} '{6}'\n",
      seed, harness::built("tests/bin/random_io_test"), test->test_suite_name(), test->name(),
      job.ranks, options.transport, fmt::join(words, "' '"));
}

// Leaves each round's model in `models`, under its seed.
void play(const Job& job, std::vector<std::string> command, harness::MpiOptions launch,
          const harness::Scratch& models) {
  command.insert(command.begin(),
                 {harness::mpi_program("random_io"), "--models=" + models.path() + "/",
                  fmt::format("--servers={}", job.servers), fmt::format("--seed={}", job.seed),
                  fmt::format("--rounds={}", job.rounds)});
  std::ranges::copy(drawing_options(job.largest), std::back_inserter(command));
  if (options.verbose) command.emplace_back("--verbose");
  if (job.cache) command.emplace_back("--cache");
  launch.ranks = job.ranks;
  launch.timeout = std::chrono::seconds(options.timeout);
  const harness::Outcome outcome = harness::run_mpi(command, launch);
  // This finds the round of a crash or a hang too.
  uint64_t unfinished = job.seed;
  while (std::filesystem::exists(models / std::to_string(unfinished))) ++unfinished;
  ASSERT_TRUE(outcome.ok()) << outcome << '\n' << replay(job, unfinished);
  if (options.verbose) std::cout << outcome.err;
}

::testing::AssertionResult same_contents(const std::string& path, const std::string& model_path) {
  const std::string file = harness::read_file(path);
  const std::string model = harness::read_file(model_path);
  if (file == model) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << fmt::format(
             "the file has {} bytes and the model {}; they differ from offset {}", file.size(),
             model.size(), std::ranges::mismatch(file, model).in1 - file.begin());
}

void play_on(const harness::Service& service, const Job& job) {
  const harness::Scratch models;
  ASSERT_NO_FATAL_FAILURE(
      play(job, {"--files=clf:/"}, {.config_path = service.config_path()}, models));
  for (uint64_t seed = job.seed; seed < job.seed + job.rounds; ++seed) {
    const std::string name = fmt::format("clf:/{}", seed);
    const harness::Outcome copied = service.clf({"cp", name, models / "copy"});
    ASSERT_TRUE(copied.ok()) << copied << '\n' << replay(job, seed);
    ASSERT_TRUE(same_contents(models / "copy", models / std::to_string(seed))) << replay(job, seed);
    const harness::Outcome removed = service.clf({"rm", name});
    ASSERT_TRUE(removed.ok()) << removed;
  }
}

// With a transport named, every byte that the servers read or wrote must have gone by it.
void expect_only_the_named_transport(const harness::Service& service) {
  std::map<std::string, int64_t> sums;
  for (const harness::Daemon& daemon : service.daemons()) {
    for (const auto& [name, value] : daemon.counters) sums[name] += value;
  }
  const int64_t carried = sums.at(options.transport + "_bytes");
  const bool by_rdma =
      options.transport == "verbs" ||
      (options.transport == "ucx" &&
       read_config(service.config_path()).transport_settings.ucx_path == UcxPath::rc);
  EXPECT_GT(carried, 0);
  EXPECT_EQ(sums.at("tcp_bytes") + sums.at("ucx_bytes") + sums.at("verbs_bytes"), carried);
  EXPECT_EQ(sums.at("rdma_bytes"), by_rdma ? carried : 0);
  std::cout << fmt::format("{} bytes went by {}, {} of them by RDMA; {} windows were merged\n",
                           carried, options.transport, sums.at("rdma_bytes"),
                           sums.at("merged_windows"));
}

void play_all(int servers, int cache_managers) {
  const harness::Service service({.servers = servers,
                                  .transport = options.transport,
                                  .settings = fmt::format("{}", fmt::join(options.settings, "\n")),
                                  .cache_managers = cache_managers,
                                  .cache_memory = "2M"});
  const int last = options.ranks.value_or(most_ranks);
  for (int ranks = options.ranks.value_or(1); ranks <= last; ++ranks) {
    for (Job job : jobs_for(servers, ranks)) {
      job.cache = cache_managers > 0;
      ASSERT_NO_FATAL_FAILURE(play_on(service, job));
    }
  }
  if (options.transport != "auto") expect_only_the_named_transport(service);
  if (cache_managers > 0) {
    EXPECT_GT(service.counter("cache_hits"), 0);
  }
}

class RandomIo : public ::testing::TestWithParam<int> {};

TEST_P(RandomIo, EveryCallAndTheWholeFileMatchTheModel) {
  play_all(GetParam(), 0);
}

// Each manager holds 256 KiB.
TEST(RandomIoThroughTheCache, EveryCallAndTheWholeFileMatchTheModel) {
  play_all(2, 2);
}

INSTANTIATE_TEST_SUITE_P(Servers, RandomIo, ::testing::Range(1, most_servers + 1),
                         ::testing::PrintToStringParamName());

// Shows that the model is MPI-IO's and not just clf's.
TEST(RandomIoModel, MatchesStockMpichOnALocalFile) {
  for (Job job : jobs_for(0, options.ranks.value_or(3))) {
    // With the hints below, every piece is a system call.
    job.largest = std::min<int64_t>(job.largest, 100'000);
    const harness::Scratch models;
    // Sieving and two-phase I/O fill holes with whatever their buffers held.
    const std::vector<std::string> stock = {"--files=" + models / "file", "--stock",
                                            "--hint=romio_ds_write=disable",
                                            "--hint=romio_cb_write=disable"};
    ASSERT_NO_FATAL_FAILURE(play(job, stock, {.preload = false}, models));
  }
}

// False if the options are wrong or only help was asked for.
bool parse_options(int argc, char** argv) {
  namespace po = boost::program_options;
  po::options_description known("Options of the random test");
  auto add = known.add_options();
  add("help", "print this");
  add("rounds", po::value(&options.rounds)->default_value(12),
      "for each number of servers and of ranks");
  add("seed", po::value<uint64_t>()->notifier([](uint64_t seed) { options.seed = seed; }),
      "that of the first round; each further round takes the next");
  add("ranks", po::value<int>()->notifier([](int ranks) { options.ranks = ranks; }),
      "only this many, not 1 to 5; --gtest_filter='*/N' chooses N servers");
  add("largest", po::value(&options.largest)->default_value(12 << 20),
      "the size of the largest files, in bytes");
  add("transport", po::value(&options.transport)->default_value("auto"),
      "that of every access; with auto, each round draws tcp or ucx");
  add("setting", po::value(&options.settings), "KEY=VALUE, a line for clf.conf");
  add("hint", po::value(&options.hints),
      "KEY=VALUE or KEY=ONE|OTHER, given to every open in place of what is drawn");
  add("timeout", po::value(&options.timeout)->default_value(120), "seconds for one mpiexec");
  add("verbose", po::bool_switch(&options.verbose), "print every call of every rank");
  try {
    po::variables_map given;
    po::store(po::parse_command_line(argc, argv, known), given);
    po::notify(given);
    if (!given.contains("help")) return true;
  } catch (const po::error& error) {
    std::cerr << "random_io_test: " << error.what() << '\n';
  }
  std::cerr << known;
  return false;
}

}  // namespace
}  // namespace clf::test

// NOLINTNEXTLINE(bugprone-exception-escape): only a wrongly declared option would throw.
int main(int argc, char** argv) {
  ::testing::InitGoogleTest(&argc, argv);
  return clf::test::parse_options(argc, argv) ? RUN_ALL_TESTS() : 2;
}
