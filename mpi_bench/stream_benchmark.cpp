// `clf-bench streams`: the modes of data-parallel streams beside plain MPI-IO.
#include <fmt/core.h>

#include <cmath>
#include <iostream>
#include <nlohmann/json.hpp>

#include "mpi_bench/experiments.hpp"
#include "mpi_bench/stream_trial.hpp"
#include "mpi_bench/summary.hpp"

namespace clf::bench {
namespace {

constexpr double vps_at_scale_1 = 1 << 16;

struct Direction {
  Samples mib_per_second;
  Samples open_seconds;
  std::optional<int64_t> peak_memory;
};

struct Row {
  Direction write;
  Direction read;
};

using Rows = std::array<Row, all_variants.size()>;

struct TargetResult {
  const Row& of(Variant variant) const { return rows[static_cast<size_t>(variant)]; }
  double share_of_baseline(const VariantInfo& variant, Direction Row::*direction) const {
    return Summary((of(variant.variant).*direction).mib_per_second).median /
           Summary((of(variant.baseline).*direction).mib_per_second).median;
  }

  Contender contender;
  Rows rows;
};

std::string_view name_of(Variant variant) {
  return all_variants[static_cast<size_t>(variant)].name;
}

std::string memory_cell(const Direction& direction) {
  return direction.peak_memory ? rounded(static_cast<double>(*direction.peak_memory) / mib) : "?";
}

std::string table_of(const TargetResult& result) {
  constexpr auto line = "{:<12}  {:<19} {:<19} {:>11}  {:>11}  {}\n";
  std::string text = fmt::format("\n{}: files were {}*\n", result.contender.target.label,
                                 result.contender.location.stem);
  text += fmt::format(line, "", "write", "read", "open, ms", "memory, MiB", "speed");
  text += fmt::format(line, "mode", "MiB/s (range)", "MiB/s (range)", "write/read", "write/read",
                      "write/read");
  for (const VariantInfo& variant : all_variants) {
    const auto& [write, read] = result.of(variant.variant);
    text += fmt::format(
        line, variant.name, rate_cell(write.mib_per_second), rate_cell(read.mib_per_second),
        rounded(Summary(write.open_seconds).median * 1e3) + '/' +
            rounded(Summary(read.open_seconds).median * 1e3),
        memory_cell(write) + '/' + memory_cell(read),
        variant.variant == variant.baseline
            ? "-"
            : fmt::format(
                  "{:.0f}%/{:.0f}% of {}", 100 * result.share_of_baseline(variant, &Row::write),
                  100 * result.share_of_baseline(variant, &Row::read), name_of(variant.baseline)));
  }
  return text;
}

Json json_of(const TargetResult& result) {
  Json rows = Json::array();
  for (const VariantInfo& variant : all_variants) {
    const auto direction_json = [&](Direction Row::*member) -> Json {
      const Direction& direction = result.of(variant.variant).*member;
      return {{"mib_per_second", summary_json(direction.mib_per_second)},
              {"open_seconds", summary_json(direction.open_seconds)},
              {"peak_memory_bytes", direction.peak_memory ? Json(*direction.peak_memory) : Json()},
              {"share_of_baseline", result.share_of_baseline(variant, member)}};
    };
    rows.push_back({{"mode", variant.name},
                    {"baseline", name_of(variant.baseline)},
                    {"write", direction_json(&Row::write)},
                    {"read", direction_json(&Row::read)}});
  }
  const Contender& contender = result.contender;
  return {{"label", contender.target.label},
          {"name", contender.target.name},
          {"hints", contender.location.hints},
          {"rows", rows}};
}

class StreamBenchmark {
 public:
  StreamBenchmark(MpiJob& job, const Options& options)
      : job_(job),
        options_(options),
        vps_(std::max<int64_t>(2, std::llround(vps_at_scale_1 * options.scale))),
        yield_shim_(job.all_yield()),
        experiment_(job, vps_) {}

  void run() {
    for (const Target& target : options_.targets) {
      within(target.label, [&] { results_.push_back({probe_target(job_, target)}); });
    }
    for (TargetResult& result : results_) {
      measure_speed(result);
      measure_memory(result);
    }
    if (job_.rank() == 0) std::cout << (options_.json ? as_json() : as_table()) << std::flush;
  }

 private:
  StreamTrialResult trial(const TargetResult& result, const VariantInfo& variant,
                          MemoryTracker* tracker) {
    return within(fmt::format("{} on {}", variant.name, result.contender.target.label),
                  [&] { return experiment_.run(result.contender, variant.variant, tracker); });
  }

  void measure_speed(TargetResult& result) {
    const double volume = static_cast<double>(vps_ * doubles_per_vp * sizeof(double)) / mib;
    const auto add = [&](Direction& direction, const StreamPhase& phase) {
      direction.mib_per_second.push_back(volume / phase.seconds);
      direction.open_seconds.push_back(phase.open_seconds);
    };
    run_round_robin(options_, all_variants.size(), [&](size_t i, bool counts) {
      const auto [write, read] = trial(result, all_variants[i], nullptr);
      if (!counts) return;
      add(result.rows[i].write, write);
      add(result.rows[i].read, read);
    });
  }

  // Last, so that what MPI-IO keeps from file to file is in place, and not counted.
  void measure_memory(TargetResult& result) {
    MemoryTracker tracker;
    for (size_t i = 0; i < all_variants.size(); ++i) {
      const auto [write, read] = trial(result, all_variants[i], &tracker);
      result.rows[i].write.peak_memory = write.peak_memory;
      result.rows[i].read.peak_memory = read.peak_memory;
    }
  }

  std::string as_table() const {
    std::string text = fmt::format(
        "Ranks: {}. VPs: {}, with {} doubles each. Repetitions: {}. Yield shim: {}.\n", job_.size(),
        vps_, doubles_per_vp, options_.repetitions, yield_shim_ ? "active" : "not active");
    for (const TargetResult& result : results_) text += table_of(result);
    text +=
        "\nEvery byte was verified. Rates are medians, from the first access through close. "
        "Memory\n"
        "is a rank's peak beyond its own buffers and what MPI-IO keeps from file to file.\n";
    for (const VariantInfo& variant : all_variants)
      text += fmt::format("{}: {}\n", variant.name, variant.definition);
    return text;
  }

  std::string as_json() const {
    Json targets = Json::array();
    for (const TargetResult& result : results_) targets.push_back(json_of(result));
    return text_of({{"version", CLF_VERSION},
                    {"ranks", job_.size()},
                    {"vps", vps_},
                    {"doubles_per_vp", doubles_per_vp},
                    {"warmups", options_.warmups},
                    {"repetitions", options_.repetitions},
                    {"yield_shim", yield_shim_},
                    {"targets", targets}});
  }

  MpiJob& job_;
  const Options& options_;
  int64_t vps_;
  bool yield_shim_;
  StreamExperiment experiment_;
  std::vector<TargetResult> results_;
};

}  // namespace

void run_stream_benchmark(MpiJob& job, const Options& options) {
  StreamBenchmark(job, options).run();
}

}  // namespace clf::bench
