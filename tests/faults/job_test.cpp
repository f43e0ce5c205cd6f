// Jobs under the real mpiexec, while daemons are killed and on a disk that is really full.
#include <gmock/gmock.h>
#include <sched.h>
#include <sys/mount.h>

#include <cstring>
#include <future>
#include <numeric>

#include "tests/faults/network.hpp"
#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::harness {
namespace {

using namespace std::chrono_literals;

constexpr int ranks = 2;

Outcome run_job(const Service& service, std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), built("tests/bin/job_ranks"));
  return run_mpi(arguments, {.ranks = ranks, .config_path = service.config_path()});
}

// Whether the file holds `count` consecutive words.
testing::AssertionResult counts_up(const Service& service, const std::string& path, int count,
                                   bool in_order, int first = 0) {
  const std::string bytes = service.clf({"cat", path}).out;
  std::vector<int32_t> expected(count);
  if (bytes.size() != expected.size() * sizeof(int32_t))
    return testing::AssertionFailure() << path << " has " << bytes.size() << " bytes";
  std::vector<int32_t> found(count);
  std::memcpy(found.data(), bytes.data(), bytes.size());
  if (!in_order) std::ranges::sort(found);
  std::iota(expected.begin(), expected.end(), first);
  return testing::AssertionResult(found == expected) << path << " has wrong words";
}

void expect_right_result(const Service& service, const Outcome& job, int record_words) {
  ASSERT_TRUE(job.ok()) << job;
  const int rounds = std::stoi(job.out);
  EXPECT_TRUE(counts_up(service, "clf:/direct", rounds * ranks * 6000, true));
  EXPECT_TRUE(counts_up(service, "clf:/cached", rounds * ranks * 6000, true));
  EXPECT_TRUE(counts_up(service, "clf:/log", rounds * ranks * 10, false));
  EXPECT_TRUE(counts_up(service, "clf:/records", record_words, true, rounds - 1));
}

TEST(JobUnderFaults, GetsTheRightResultAcrossAKillAndRestartOfEachDaemon) {
  const Service service({.cache_managers = 1});
  const std::string stop = service.scratch() / "stop";
  // Enough for many windows and chunks, and for the servers to write back early.
  constexpr int record_words = 5 << 20;
  auto job = std::async(std::launch::async, run_job, std::cref(service),
                        std::vector{stop, std::to_string(record_words)});
  // Each is killed while the job keeps it busy, and must be in use again afterwards.
  const auto await_use = [&](size_t daemon) {
    const auto work = [&] { return service.daemons().at(daemon).counters["requests"]; };
    const int64_t enough = work() + 60;
    while (job.wait_for(50ms) != std::future_status::ready && work() < enough) {
    }
  };
  const size_t daemons = service.daemons().size();
  for (size_t kill = 0; kill < 2 * daemons; ++kill) {
    const size_t daemon = kill % daemons;
    await_use(daemon);
    Service::kill(service.daemons().at(daemon));
    service.start();
    await_use(daemon);
  }
  write_file(stop, "");
  expect_right_result(service, job.get(), record_words);
}

// A file system of 8 MiB that only this process and its children see.
class SmallDisk {
 public:
  SmallDisk() {
    faults::isolate(CLONE_NEWNS);
    faults::checked(::mount("none", folder_.path().c_str(), "tmpfs", 0, "size=8m"),
                    "mount a tmpfs");
  }
  ~SmallDisk() { ::umount2(folder_.path().c_str(), MNT_DETACH); }

  std::unique_ptr<Service> start_service() const {
    const std::string usual = folder_.path().substr(0, folder_.path().rfind('/'));
    ::setenv("TMPDIR", folder_.path().c_str(), 1);
    auto service = std::make_unique<Service>(ServiceOptions{.cache_managers = 1});
    ::setenv("TMPDIR", usual.c_str(), 1);
    return service;
  }

 private:
  Scratch folder_;
};

TEST(JobUnderFaults, HearsOfAFullDiskAndWorksOnceSpaceIsFreed) {
  const SmallDisk disk;
  const auto service = disk.start_service();
  for (const bool restart : {false, true}) {
    const Outcome filling = run_job(*service, {});
    ASSERT_TRUE(filling.ok()) << filling;
    if (restart) {
      service->stop();
      service->start();
    }
    const Outcome removal = service->clf({"rm", "clf:/big"});
    ASSERT_TRUE(removal.ok()) << removal;
  }
  expect_right_result(*service, run_job(*service, {service->config_path(), "8000"}), 8000);
}

}  // namespace
}  // namespace clf::harness
