// `clf-bench checkpoint`: how long a checkpoint holds a program up, and how soon it is durable at
// its path. The two differ where a target buffers files.
#include <dlfcn.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>
#include <iostream>
#include <nlohmann/json.hpp>

#include "base/descriptor.hpp"
#include "base/page_aligned.hpp"
#include "mpi_bench/experiments.hpp"
#include "mpi_bench/floor.hpp"
#include "mpi_bench/memory.hpp"
#include "mpi_bench/summary.hpp"
#include "mpi_bench/trial.hpp"

namespace clf::bench {
namespace {

// The floor has only a drain rate: that of its writes, with a sync.
struct Result {
  const Contender* contender = nullptr;
  Samples program_seconds;
  Samples drain_mib_per_second;
  Samples path_call_ratios;
};

struct PathCalls {
  decltype(&::stat) stat = ::stat;
  decltype(&::access) access = ::access;
  decltype(&::open) open = ::open;
};

// The C library's own calls, whatever is preloaded.
PathCalls stock_path_calls() {
  const std::unique_ptr<void, int (*)(void*)> libc(dlopen("libc.so.6", RTLD_LAZY), dlclose);
  PathCalls calls;
  const auto look_up = [&]<typename Function>(Function*& function, const std::string& name) {
    function = libc ? reinterpret_cast<Function*>(dlsym(libc.get(), name.c_str())) : nullptr;
    if (!function) throw Error(Code::unsupported, "cannot find the C library's own " + name);
  };
  look_up(calls.stat, "stat");
  look_up(calls.access, "access");
  look_up(calls.open, "open");
  return calls;
}

// How many times as long as the C library's own the calls on an unrelated file take.
double path_call_ratio() {
  const std::string path = std::filesystem::read_symlink("/proc/self/exe");
  const auto seconds = [&](const PathCalls& calls) {
    const double start = MPI_Wtime();
    for (int i = 0; i < 200; ++i) {
      struct stat found {};
      if (calls.stat(path.c_str(), &found) != 0 || calls.access(path.c_str(), R_OK) != 0 ||
          !Descriptor(calls.open(path.c_str(), O_RDONLY | O_CLOEXEC))) {
        throw system_error("cannot open " + path, errno);
      }
    }
    return MPI_Wtime() - start;
  };
  const PathCalls stock = stock_path_calls();
  Samples preloaded, own;
  for (int round = 0; round < 15; ++round) {
    preloaded.push_back(seconds({}));
    own.push_back(seconds(stock));
  }
  // A round is so short that any other process spoils it.
  return Summary(preloaded).least / Summary(own).least;
}

// The open waits for a buffered file to be drained.
void make_durable(const std::string& path) {
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file || ::fsync(file.get()) != 0) throw system_error("cannot sync " + path, errno);
}

// A virtual machine is slow to touch fresh memory, and which trial gets some is a matter of chance.
// So the pages that the caches will take next are touched first: a file may be in three of them.
void warm_up_memory(const Trial& trial) {
  constexpr int64_t caches = 3;
  trial.job.on_root([&] {
    PageAligned<std::byte> pages(caches * trial.workload.bytes_written());
    blank(pages);
  });
}

void run_checkpoint_trial(const Trial& trial, ScratchFile& checkpoint, Result& result) {
  MpiJob& job = trial.job;
  job.stop_if_interrupted();
  trial.content.fill_buffer(trial.workload, trial.buffer);
  const Types types = trial.workload.types();
  ScratchFile unfinished(job, trial.contender.location);
  warm_up_memory(trial);

  job.barrier();
  const double start = MPI_Wtime();
  CollectiveFile file = unfinished.create();
  job.collectively([&] { write_workload(trial, file, types); });
  const double written = MPI_Wtime();
  file.close_collectively();
  job.collectively([&] {
    if (job.rank() == 0)
      std::filesystem::rename(unfinished.reserve_name(), checkpoint.reserve_name());
  });
  result.program_seconds.push_back(job.max(MPI_Wtime() - start));
  job.on_root([&] {
    make_durable(checkpoint.reserve_name());
    result.drain_mib_per_second.push_back(static_cast<double>(trial.workload.bytes_written()) /
                                          mib / (MPI_Wtime() - written));
  });
  check_file(trial, checkpoint);

  CollectiveFile pending = unfinished.create();
  job.on_root([&] { result.path_call_ratios.push_back(path_call_ratio()); });
  pending.close_collectively();
  job.on_root([&] { make_durable(unfinished.reserve_name()); });
  unfinished.remove();
}

std::vector<Result> measure(MpiJob& job, const Options& options, const Pattern& pattern,
                            const std::vector<Contender>& contenders) {
  Workload workload;
  job.collectively([&] {
    const std::span<const int> pieces = options.pieces.empty() ? pattern.pieces : options.pieces;
    workload = pattern.workload(
        {job.rank(), job.size(), options.scale, pieces.empty() ? 0 : pieces[0], options.density});
    for (const Contender& contender : contenders) contender.check_fit_for(pattern);
  });
  check_memory_for(job, workload.buffer_size());
  PageAligned<std::byte> buffer(workload.buffer_size());

  std::vector<Result> results;
  std::vector<std::unique_ptr<ScratchFile>> checkpoints;
  for (const Contender& contender : contenders) {
    if (!contender.calls_for(pattern)) continue;
    results.push_back({&contender});
    checkpoints.push_back(std::make_unique<ScratchFile>(job, contender.location));
  }
  uint64_t trials = 0;
  run_round_robin(options, results.size(), [&](size_t index, bool counts) {
    const Contender& contender = *results[index].contender;
    Result dropped;
    Result& result = counts ? results[index] : dropped;
    const Content content(++trials);
    within(fmt::format("{} on {}", pattern.name, contender.target.label), [&] {
      if (contender.target.floor) {
        const TrialResult floor =
            run_floor_trial(job, contender.location.stem, {.sync = true}, content);
        return result.drain_mib_per_second.push_back(floor_bytes / mib / floor.write.seconds);
      }
      run_checkpoint_trial(
          {job, contender, *contender.calls_for(pattern), workload, buffer, content},
          *checkpoints[index], result);
    });
  });
  for (size_t i = 0; i < results.size(); ++i) {
    if (!results[i].contender->target.floor) checkpoints[i]->remove();
  }
  return results;
}

}  // namespace

void run_checkpoint_benchmark(MpiJob& job, const Options& options) {
  std::vector<Contender> contenders;
  contenders.reserve(options.targets.size());
  for (const Target& target : options.targets)
    contenders.push_back(within(target.label, [&] { return probe_target(job, target); }));

  constexpr std::string_view row = "{:<10} {:>10}  {:<21} {:>10}  {}\n";
  std::string table =
      fmt::format(row, "pattern", "program ms", "drain MiB/s", "path calls", "target");
  Json patterns = Json::array();
  for (const Pattern* pattern : options.patterns) {
    const std::vector<Result> results = measure(job, options, *pattern, contenders);
    if (job.rank() != 0) continue;
    Json targets = Json::array();
    for (const Result& result : results) {
      const std::string& label = result.contender->target.label;
      if (result.contender->target.floor) {
        table +=
            fmt::format(row, pattern->name, "", rate_cell(result.drain_mib_per_second), "", label);
        targets.push_back({{"label", label},
                           {"drain_mib_per_second", summary_json(result.drain_mib_per_second)}});
        continue;
      }
      table +=
          fmt::format(row, pattern->name, rounded(Summary(result.program_seconds).median * 1e3),
                      rate_cell(result.drain_mib_per_second),
                      fmt::format("{:.2f}x", Summary(result.path_call_ratios).median), label);
      targets.push_back({{"label", label},
                         {"program_seconds", summary_json(result.program_seconds)},
                         {"drain_mib_per_second", summary_json(result.drain_mib_per_second)},
                         {"path_call_ratio", summary_json(result.path_call_ratios)}});
    }
    patterns.push_back({{"name", pattern->name}, {"targets", targets}});
  }

  if (job.rank() != 0) return;
  if (options.json) {
    std::cout << text_of({{"version", CLF_VERSION},
                          {"ranks", job.size()},
                          {"scale", options.scale},
                          {"repetitions", options.repetitions},
                          {"patterns", patterns}});
    return;
  }
  std::cout << table
            << "\nEvery byte was verified; figures are medians. The program's time is from open\n"
               "through the rename. The drain is from the close until the file is durable at its\n"
               "path. Path calls are stat, access and open of another file while one is being\n"
               "written, over the C library's own.\n";
}

}  // namespace clf::bench
