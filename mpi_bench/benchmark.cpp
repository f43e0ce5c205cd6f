#include "mpi_bench/benchmark.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <iostream>
#include <vector>

#include "base/error.hpp"
#include "base/page_aligned.hpp"
#include "mpi_bench/floor.hpp"
#include "mpi_bench/memory.hpp"
#include "mpi_bench/report.hpp"
#include "mpi_bench/trial.hpp"
#include "mpi_bench/turns.hpp"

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
  std::vector<Workload> workloads_of(const PatternResult& result) const {
    const int ranks = group_.size();
    const int shares = ranks * (report_.options.overlap ? overlap_turns(ranks) : 1);
    std::vector<Workload> workloads;
    for (int share = group_.rank(); share < shares; share += ranks) {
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
    ledger_.disregard_change();
    within(target.label, [&] { report_.contenders.push_back(enter(group_, target)); });
    ledger_.charge_change(report_.contenders.back().driver());
  }

  // Refuses what cannot work before any time is spent.
  void add_pattern(PatternResult result) {
    const Pattern& pattern = *result.pattern;
    within(result.name(), [&] {
      std::vector<Workload> workloads;
      group_.together([&] { workloads = workloads_of(result); });
      result.bytes = workloads.front().bytes_written();
      check_memory_for(group_, buffer_size(workloads));
    });
    for (const Contender& contender : report_.contenders) {
      within(title(result, contender),
             [&] { group_.together([&] { contender.check_fit_for(pattern); }); });
      if (const auto calls = contender.calls_for(pattern))
        result.figures.push_back({&contender, *calls});
    }
    report_.results.push_back(result);
  }

  void load(const PatternResult& result) {
    within(result.name(), [&] {
      group_.together([&] {
        workloads_ = workloads_of(result);
        buffer_ = PageAligned<std::byte>();  // Never two at once.
        buffer_.resize(buffer_size(workloads_));
      });
    });
  }

  // Each trial has data of its own, so that nothing left over from another can pass for it.
  TrialResult trial(const PatternResult& result, const Figures& figures, MemoryLedger* ledger,
                    const Conditions& conditions) {
    const Contender& contender = *figures.contender;
    return within(title(result, contender), [&] {
      const Content content(++trials_);
      if (contender.target.floor)
        return run_floor_trial(group_, contender.place.stem, conditions, content);
      return run_trial({group_, contender, figures.calls, workloads_.front(), buffer_, content,
                        ledger, conditions});
    });
  }

  void measure_memory(PatternResult& result) {
    load(result);
    ledger_.disregard_change();
    for (Figures& figures : result.figures) {
      if (figures.contender->target.floor) continue;
      const auto [write, read] = trial(result, figures, &ledger_, {});
      figures.peak_memory = std::max(write.peak_memory, read.peak_memory);
    }
  }

  // What `measure` adds to the figures in a warm-up is dropped.
  void repeat(PatternResult& result, const std::function<void(Figures&)>& measure) {
    load(result);
    take_turns(report_.options, result.figures.size(), [&](size_t contender, bool counts) {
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
        return run_overlap_trial(
            {group_, contender, figures.calls, workloads_, buffer_, work_factor}, alone, beside);
      }));
    });
  }

  static std::string title(const PatternResult& result, const Contender& contender) {
    return fmt::format("{} on {}", result.name(), contender.target.label);
  }

  Group& group_;
  Report report_;
  MemoryLedger ledger_;
  std::vector<Workload> workloads_;
  PageAligned<std::byte> buffer_;
  uint64_t trials_ = 0;
};

}  // namespace

void run_benchmark(Group& group, const Options& options) {
  Benchmark(group, options).run();
}

}  // namespace clf::bench
