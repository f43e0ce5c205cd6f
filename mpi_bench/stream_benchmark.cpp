#include "mpi_bench/stream_benchmark.hpp"

#include <fmt/core.h>

#include <cmath>
#include <iostream>
#include <nlohmann/json.hpp>

#include "mpi_bench/stream_trial.hpp"
#include "mpi_bench/summary.hpp"
#include "mpi_bench/turns.hpp"

namespace clf::bench {
namespace {

constexpr double mib = 1 << 20;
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

using Rows = std::array<Row, all_ways.size()>;

struct TargetResult {
  const Row& of(Way way) const { return rows[static_cast<size_t>(way)]; }
  double share_of_baseline(const WayInfo& way, Direction Row::*direction) const {
    return Summary((of(way.way).*direction).mib_per_second).median /
           Summary((of(way.baseline).*direction).mib_per_second).median;
  }

  Contender contender;
  Rows rows;
};

std::string_view name_of(Way way) {
  return all_ways[static_cast<size_t>(way)].name;
}

std::string memory_cell(const Direction& direction) {
  return direction.peak_memory ? rounded(static_cast<double>(*direction.peak_memory) / mib) : "?";
}

std::string table_of(const TargetResult& result) {
  constexpr auto line = "{:<12}  {:<19} {:<19} {:>11}  {:>11}  {}\n";
  std::string text = fmt::format("\n{}: files were {}*\n", result.contender.target.label,
                                 result.contender.place.stem);
  text += fmt::format(line, "", "write", "read", "open, ms", "memory, MiB", "speed");
  text += fmt::format(line, "mode", "MiB/s (range)", "MiB/s (range)", "write/read", "write/read",
                      "write/read");
  for (const WayInfo& way : all_ways) {
    const auto& [write, read] = result.of(way.way);
    text += fmt::format(
        line, way.name, rate_cell(write.mib_per_second), rate_cell(read.mib_per_second),
        rounded(Summary(write.open_seconds).median * 1e3) + '/' +
            rounded(Summary(read.open_seconds).median * 1e3),
        memory_cell(write) + '/' + memory_cell(read),
        way.way == way.baseline
            ? "-"
            : fmt::format("{:.0f}%/{:.0f}% of {}", 100 * result.share_of_baseline(way, &Row::write),
                          100 * result.share_of_baseline(way, &Row::read), name_of(way.baseline)));
  }
  return text;
}

Json json_of(const TargetResult& result) {
  Json rows = Json::array();
  for (const WayInfo& way : all_ways) {
    const auto direction_json = [&](Direction Row::*member) -> Json {
      const Direction& direction = result.of(way.way).*member;
      return {{"mib_per_second", summary_json(direction.mib_per_second)},
              {"open_seconds", summary_json(direction.open_seconds)},
              {"peak_memory_bytes", direction.peak_memory ? Json(*direction.peak_memory) : Json()},
              {"share_of_baseline", result.share_of_baseline(way, member)}};
    };
    rows.push_back({{"mode", way.name},
                    {"baseline", name_of(way.baseline)},
                    {"write", direction_json(&Row::write)},
                    {"read", direction_json(&Row::read)}});
  }
  const Contender& contender = result.contender;
  return {{"label", contender.target.label},
          {"name", contender.target.name},
          {"hints", contender.place.hints},
          {"rows", rows}};
}

class StreamBenchmark {
 public:
  StreamBenchmark(Group& group, const Options& options)
      : group_(group),
        options_(options),
        vps_(std::max<int64_t>(2, std::llround(vps_at_scale_1 * options.scale))),
        yield_shim_(group.all_yield()),
        experiment_(group, vps_) {}

  void run() {
    for (const Target& target : options_.targets) {
      within(target.label, [&] { results_.push_back({enter(group_, target)}); });
    }
    for (TargetResult& result : results_) {
      measure_speed(result);
      measure_memory(result);
    }
    if (group_.rank() == 0) std::cout << (options_.json ? as_json() : as_table()) << std::flush;
  }

 private:
  StreamTrialResult trial(const TargetResult& result, const WayInfo& way, MemoryLedger* ledger) {
    return within(fmt::format("{} on {}", way.name, result.contender.target.label),
                  [&] { return experiment_.run(result.contender, way.way, ledger); });
  }

  // The ways take turns, and each round starts with the next of them.
  void measure_speed(TargetResult& result) {
    const double volume = static_cast<double>(vps_ * doubles_per_vp * sizeof(double)) / mib;
    const auto add = [&](Direction& direction, const StreamPhase& phase) {
      direction.mib_per_second.push_back(volume / phase.seconds);
      direction.open_seconds.push_back(phase.open_seconds);
    };
    take_turns(options_, all_ways.size(), [&](size_t i, bool counts) {
      const auto [write, read] = trial(result, all_ways[i], nullptr);
      if (!counts) return;
      add(result.rows[i].write, write);
      add(result.rows[i].read, read);
    });
  }

  // Last, so that what MPI-IO keeps from file to file is in place, and not counted.
  void measure_memory(TargetResult& result) {
    MemoryLedger ledger;
    for (size_t i = 0; i < all_ways.size(); ++i) {
      const auto [write, read] = trial(result, all_ways[i], &ledger);
      result.rows[i].write.peak_memory = write.peak_memory;
      result.rows[i].read.peak_memory = read.peak_memory;
    }
  }

  std::string as_table() const {
    std::string text =
        fmt::format("Ranks: {}. VPs: {}, with {} doubles each. Repetitions: {}. Yield shim: {}.\n",
                    group_.size(), vps_, doubles_per_vp, options_.repetitions,
                    yield_shim_ ? "active" : "not active");
    for (const TargetResult& result : results_) text += table_of(result);
    text +=
        "\nEvery byte was verified. Rates are medians, from the first access through close. "
        "Memory\n"
        "is a rank's peak beyond its own buffers and what MPI-IO keeps from file to file.\n";
    for (const WayInfo& way : all_ways) text += fmt::format("{}: {}\n", way.name, way.definition);
    return text;
  }

  std::string as_json() const {
    Json targets = Json::array();
    for (const TargetResult& result : results_) targets.push_back(json_of(result));
    return text_of({{"version", CLF_VERSION},
                    {"ranks", group_.size()},
                    {"vps", vps_},
                    {"doubles_per_vp", doubles_per_vp},
                    {"warmups", options_.warmups},
                    {"repetitions", options_.repetitions},
                    {"yield_shim", yield_shim_},
                    {"targets", targets}});
  }

  Group& group_;
  const Options& options_;
  int64_t vps_;
  bool yield_shim_;
  StreamExperiment experiment_;
  std::vector<TargetResult> results_;
};

}  // namespace

void run_stream_benchmark(Group& group, const Options& options) {
  StreamBenchmark(group, options).run();
}

}  // namespace clf::bench
