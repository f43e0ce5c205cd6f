#include "mpi_bench/benchmark.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <iostream>
#include <vector>

#include "falls_core/error.hpp"
#include "mpi_bench/memory.hpp"
#include "mpi_bench/report.hpp"
#include "mpi_bench/trial.hpp"

namespace clf::bench {
namespace {

constexpr double mib = 1 << 20;

class Benchmark {
 public:
  Benchmark(Group& group, const Options& options)
      : group_(group), report_{options, group.size(), group.all_yield()} {}

  void run() {
    const Options& options = report_.options;
    for (const Target& target : options.targets) add_contender(target);
    for (const Pattern* pattern : options.patterns) add_pattern(*pattern);
    if (!options.json) print(table_head(report_));
    // Measuring memory empties malloc's free lists, so it has trials of its own. They come first,
    // so that no driver can keep memory from a trial that the ledger did not see.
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
    if (group_.rank() == 0) std::cout << text << std::flush;
  }

  // This rank's shares, of which it has several only when overlap is measured.
  std::vector<Workload> workloads_of(const Pattern& pattern) const {
    const int ranks = group_.size();
    const int shares = ranks * (report_.options.overlap ? overlap_turns(ranks) : 1);
    std::vector<Workload> workloads;
    for (int share = group_.rank(); share < shares; share += ranks) {
      const Options& options = report_.options;
      workloads.push_back(
          pattern.workload({share, shares, options.scale, options.piece, options.density}));
    }
    return workloads;
  }

  static int64_t buffer_size(const std::vector<Workload>& workloads) {
    return std::ranges::max_element(workloads, {}, &Workload::buffer_size)->buffer_size();
  }

  void add_contender(const Target& target) {
    ledger_.disregard_change();
    within(target.label, [&] { report_.contenders.push_back(enter(group_, target)); });
    ledger_.charge_change(report_.contenders.back().driver());
  }

  // Refuses what cannot work before any time is spent.
  void add_pattern(const Pattern& pattern) {
    PatternResult result{.pattern = &pattern};
    within(pattern.name, [&] {
      std::vector<Workload> workloads;
      group_.together([&] { workloads = workloads_of(pattern); });
      result.bytes = workloads.front().bytes_written();
      check_memory_for(group_, buffer_size(workloads));
    });
    for (const Contender& contender : report_.contenders) {
      within(title(pattern, contender),
             [&] { group_.together([&] { contender.check_fit_for(pattern); }); });
      if (const auto calls = contender.calls_for(pattern))
        result.figures.push_back({&contender, *calls});
    }
    report_.results.push_back(result);
  }

  void load(const Pattern& pattern) {
    within(pattern.name, [&] {
      group_.together([&] {
        workloads_ = workloads_of(pattern);
        buffer_ = std::vector<std::byte>();  // Never two at once.
        buffer_.resize(buffer_size(workloads_));
      });
    });
  }

  // Each trial has data of its own, so that nothing left over from another can pass for it.
  TrialResult trial(const Pattern& pattern, const Figures& figures, MemoryLedger* ledger) {
    const Contender& contender = *figures.contender;
    return within(title(pattern, contender), [&] {
      return run_trial({group_, contender, figures.calls, workloads_.front(), buffer_,
                        Content(++trials_), ledger});
    });
  }

  void measure_memory(PatternResult& result) {
    load(*result.pattern);
    ledger_.disregard_change();
    for (Figures& figures : result.figures) {
      const auto [write, read] = trial(*result.pattern, figures, &ledger_);
      figures.peak_memory = std::max(write.peak_memory, read.peak_memory);
    }
  }

  // The contenders take turns, and each round starts with the next of them. What `measure` adds to
  // the figures in a warm-up is dropped.
  void repeat(PatternResult& result, const std::function<void(Figures&)>& measure) {
    load(*result.pattern);
    const Options& options = report_.options;
    for (int64_t round = 0; round < int64_t{options.warmups} + options.repetitions; ++round) {
      for (size_t turn = 0; turn < result.figures.size(); ++turn) {
        Figures& figures = result.figures[(round + turn) % result.figures.size()];
        Figures dropped{figures.contender, figures.calls};
        measure(round < options.warmups ? dropped : figures);
      }
    }
  }

  void measure_speed(PatternResult& result) {
    const double volume = static_cast<double>(result.bytes) / mib;
    repeat(result, [&](Figures& figures) {
      const auto [write, read] = trial(*result.pattern, figures, nullptr);
      figures.write_mib_per_second.push_back(volume / write.seconds);
      figures.read_mib_per_second.push_back(volume / read.seconds);
      figures.set_view_seconds.push_back(write.set_view_seconds);
      figures.set_view_seconds.push_back(read.set_view_seconds);
    });
  }

  void measure_overlap(PatternResult& result, double work_factor) {
    repeat(result, [&](Figures& figures) {
      const Contender& contender = *figures.contender;
      const Content alone(++trials_), beside(++trials_);
      figures.overlaps.push_back(within(title(*result.pattern, contender), [&] {
        return run_overlap_trial(
            {group_, contender, figures.calls, workloads_, buffer_, work_factor}, alone, beside);
      }));
    });
  }

  static std::string title(const Pattern& pattern, const Contender& contender) {
    return fmt::format("{} on {}", pattern.name, contender.target.label);
  }

  Group& group_;
  Report report_;
  MemoryLedger ledger_;
  std::vector<Workload> workloads_;
  std::vector<std::byte> buffer_;
  uint64_t trials_ = 0;
};

}  // namespace

void run_benchmark(Group& group, const Options& options) {
  Benchmark(group, options).run();
}

}  // namespace clf::bench
