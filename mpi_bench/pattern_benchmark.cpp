// The default experiment, on access patterns: which trials run, and in what order.
#include <fmt/core.h>

#include <algorithm>
#include <iostream>
#include <vector>

#include "base/page_aligned.hpp"
#include "mpi_bench/experiments.hpp"
#include "mpi_bench/floor.hpp"
#include "mpi_bench/memory.hpp"
#include "mpi_bench/report.hpp"
#include "mpi_bench/trial.hpp"

namespace clf::bench {
namespace {

class PatternBenchmark {
 public:
  PatternBenchmark(MpiJob& job, const Options& options)
      : job_(job), report_{options, job.size(), job.all_yield()} {}

  void run() {
    const Options& options = report_.options;
    for (const Target& target : options.targets) add_contender(target);
    for (const Pattern* pattern : options.patterns) {
      if (pattern->pieces.empty()) {
        add_pattern({pattern});
        continue;
      }
      for (const int piece : options.pieces.empty() ? pattern->pieces : options.pieces)
        add_pattern({pattern, piece});
    }
    if (!options.json) print(table_head(report_));
    // Measuring memory empties malloc's free lists, so it has trials of its own. They come first,
    // so that no driver can keep memory from a trial that the tracker did not see.
    if (!options.overlap) {
      for (PatternResult& result : report_.results) measure_memory(result);
    }
    for (PatternResult& result : report_.results) {
      options.overlap ? measure_overlap(result, *options.overlap) : measure_speed(result);
      if (!options.json) print(table_rows(report_, result));
    }
    print(options.json ? as_json(report_) : table_foot(report_));
  }

 private:
  void print(const std::string& text) const {
    if (job_.rank() == 0) std::cout << text << std::flush;
  }

  // This rank's shares of the pattern. It has several only when overlap is measured.
  std::vector<Workload> workloads_of(const PatternResult& result) const {
    const int ranks = job_.size();
    const int shares = ranks * (report_.options.overlap ? overlap_shares_per_rank(ranks) : 1);
    std::vector<Workload> workloads;
    for (int share = job_.rank(); share < shares; share += ranks) {
      const Options& options = report_.options;
      workloads.push_back(
          result.pattern->workload({share, shares, options.scale, result.piece, options.density}));
    }
    return workloads;
  }

  static int64_t buffer_size(const std::vector<Workload>& workloads) {
    return std::ranges::max_element(workloads, {}, &Workload::buffer_size)->buffer_size();
  }

  void add_contender(const Target& target) {
    tracker_.disregard_change();
    within(target.label, [&] { report_.contenders.push_back(probe_target(job_, target)); });
    tracker_.charge_change(report_.contenders.back().driver());
  }

  // Refuses what cannot work before any time is spent.
  void add_pattern(PatternResult result) {
    const Pattern& pattern = *result.pattern;
    within(result.name(), [&] {
      std::vector<Workload> workloads;
      job_.collectively([&] { workloads = workloads_of(result); });
      result.bytes = workloads.front().bytes_written();
      check_memory_for(job_, buffer_size(workloads));
    });
    for (const Contender& contender : report_.contenders) {
      within(title(result, contender),
             [&] { job_.collectively([&] { contender.check_fit_for(pattern); }); });
      if (const auto calls = contender.calls_for(pattern))
        result.figures.push_back({&contender, *calls});
    }
    report_.results.push_back(result);
  }

  void load(const PatternResult& result) {
    within(result.name(), [&] {
      job_.collectively([&] {
        workloads_ = workloads_of(result);
        buffer_ = PageAligned<std::byte>();  // Never two at once.
        buffer_.resize(buffer_size(workloads_));
      });
    });
  }

  // Each trial writes different data, so that stale data from another cannot pass verification.
  TrialResult trial(const PatternResult& result, const Figures& figures, MemoryTracker* tracker,
                    const Conditions& conditions) {
    const Contender& contender = *figures.contender;
    return within(title(result, contender), [&] {
      const Content content(++trials_);
      if (contender.target.floor)
        return run_floor_trial(job_, contender.location.stem, conditions, content);
      return run_trial({job_, contender, figures.calls, workloads_.front(), buffer_, content,
                        tracker, conditions});
    });
  }

  void measure_memory(PatternResult& result) {
    load(result);
    tracker_.disregard_change();
    for (Figures& figures : result.figures) {
      if (figures.contender->target.floor) continue;
      const auto [write, read] = trial(result, figures, &tracker_, {});
      figures.peak_memory = std::max(write.peak_memory, read.peak_memory);
    }
  }

  // What `measure` adds to the figures in a warm-up is dropped.
  void repeat(PatternResult& result, const std::function<void(Figures&)>& measure) {
    load(result);
    run_round_robin(report_.options, result.figures.size(), [&](size_t contender, bool counts) {
      Figures& figures = result.figures[contender];
      Figures dropped{figures.contender, figures.calls};
      measure(counts ? figures : dropped);
    });
  }

  void measure_speed(PatternResult& result) {
    repeat(result, [&](Figures& figures) {
      const bool floor = figures.contender->target.floor;
      const double volume = static_cast<double>(floor ? floor_bytes : result.bytes) / mib;
      const auto [write, read] = trial(result, figures, nullptr, report_.options.conditions);
      figures.write_mib_per_second.push_back(volume / write.seconds);
      figures.read_mib_per_second.push_back(volume / read.seconds);
      figures.set_view_seconds.push_back(write.set_view_seconds);
      figures.set_view_seconds.push_back(read.set_view_seconds);
      for (const auto& [name, grown] : write.counters)
        figures.write_counters[name].push_back(grown);
      for (const auto& [name, grown] : read.counters) figures.read_counters[name].push_back(grown);
    });
  }

  void measure_overlap(PatternResult& result, double work_factor) {
    repeat(result, [&](Figures& figures) {
      const Contender& contender = *figures.contender;
      const Content alone(++trials_), beside(++trials_);
      figures.overlaps.push_back(within(title(result, contender), [&] {
        return run_overlap_trial({job_, contender, figures.calls, workloads_, buffer_, work_factor},
                                 alone, beside);
      }));
    });
  }

  static std::string title(const PatternResult& result, const Contender& contender) {
    return fmt::format("{} on {}", result.name(), contender.target.label);
  }

  MpiJob& job_;
  Report report_;
  MemoryTracker tracker_;
  std::vector<Workload> workloads_;
  PageAligned<std::byte> buffer_;
  uint64_t trials_ = 0;
};

}  // namespace

void run_pattern_benchmark(MpiJob& job, const Options& options) {
  PatternBenchmark(job, options).run();
}

}  // namespace clf::bench
