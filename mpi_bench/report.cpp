#include "mpi_bench/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

namespace clf::bench {
namespace {

// How many times as fast the first contender is.
double ratio(const PatternResult& result, const Figures& other, Samples Figures::*rates) {
  return Summary(result.figures.front().*rates).median / Summary(other.*rates).median;
}

std::string labelled_line(const Report& report, std::string_view pattern, std::string_view target,
                          std::string_view rest) {
  size_t width = std::string_view("target").size();
  for (const Contender& each : report.contenders) width = std::max(width, each.target.label.size());
  size_t name_width = 9;
  for (const PatternResult& each : report.results)
    name_width = std::max(name_width, each.name().size());
  std::string line = fmt::format("{:<{}}  {:<{}}  {}", pattern, name_width, target, width, rest);
  line.erase(line.find_last_not_of(' ') + 1);
  return line + '\n';
}

std::string table_line(const Report& report, const std::array<std::string, 7>& cells) {
  return labelled_line(report, cells[0], cells[1],
                       fmt::format("{:<19} {:<19} {:>8} {:>7}  {}", cells[2], cells[3], cells[4],
                                   cells[5], cells[6]));
}

// Whole repetitions are ranked, so that the figure shown follows from the times shown.
struct OverlapSummary {
  explicit OverlapSummary(std::vector<Overlap> overlaps) {
    std::ranges::sort(overlaps, {}, &Overlap::hidden);
    least = overlaps.front();
    median = overlaps[(overlaps.size() - 1) / 2];
    greatest = overlaps.back();
  }

  Overlap least;
  Overlap median;
  Overlap greatest;
};

std::string overlap_cells(const Figures& figures) {
  const auto [least, median, greatest] = OverlapSummary(figures.overlaps);
  return fmt::format("{:>9.2f} {:>9.2f} {:>9.2f}  {:>5.0f}% ({:.0f} to {:.0f})", median.write * 1e3,
                     median.work * 1e3, median.both * 1e3, median.hidden() * 100,
                     least.hidden() * 100, greatest.hidden() * 100);
}

Json overlap_json(const Overlap& overlap) {
  return {{"write_seconds", overlap.write},
          {"work_seconds", overlap.work},
          {"both_seconds", overlap.both},
          {"hidden", overlap.hidden()}};
}

Json counters_json(const std::map<std::string, Samples>& counters) {
  Json all = Json::object();
  for (const auto& [name, samples] : counters) all[name] = summary_json(samples);
  return all;
}

Json speed_json(const PatternResult& result, const Figures& figures) {
  return {
      {"write_mib_per_second", summary_json(figures.write_mib_per_second)},
      {"read_mib_per_second", summary_json(figures.read_mib_per_second)},
      {"set_view_seconds", summary_json(figures.set_view_seconds)},
      {"write_counters", counters_json(figures.write_counters)},
      {"read_counters", counters_json(figures.read_counters)},
      {"peak_memory_bytes", figures.peak_memory ? Json(*figures.peak_memory) : Json()},
      {"first_over_this",
       {{"write", ratio(result, figures, &Figures::write_mib_per_second)},
        {"read", ratio(result, figures, &Figures::read_mib_per_second)}}},
  };
}

Json overlaps_json(const std::vector<Overlap>& overlaps) {
  Json samples = Json::array();
  for (const Overlap& overlap : overlaps) samples.push_back(overlap_json(overlap));
  return {{"overlap",
           {{"median", overlap_json(OverlapSummary(overlaps).median)}, {"samples", samples}}}};
}

Json result_json(const PatternResult& result) {
  Json targets = Json::array();
  for (const Figures& figures : result.figures) {
    targets.push_back(
        {{"label", figures.contender->target.label}, {"calls", name_of(figures.calls)}});
    targets.back().update(figures.overlaps.empty() ? speed_json(result, figures)
                                                   : overlaps_json(figures.overlaps));
  }
  return {{"name", result.pattern->name},
          {"piece", result.piece != 0 ? Json(result.piece) : Json()},
          {"bytes", result.bytes},
          {"targets", targets}};
}

}  // namespace

std::string PatternResult::name() const {
  return piece == 0 ? std::string(pattern->name) : fmt::format("{} {}", pattern->name, piece);
}

std::string table_head(const Report& report) {
  const Conditions& conditions = report.options.conditions;
  const std::string run = fmt::format(
      "Ranks: {}. Scale: {}. Repetitions: {}. Yield shim: {}.{}{}\n\n", report.ranks,
      report.options.scale, report.options.repetitions, report.yield_shim ? "active" : "not active",
      conditions.sync ? " Writes end with a sync." : "",
      conditions.cold.empty() ? "" : " Reads are cold.");
  if (report.options.overlap) {
    return run + labelled_line(report, "pattern", "target",
                               " write ms   work ms   both ms  hidden (range)");
  }
  const bool compared = report.contenders.size() > 1;
  return run +
         table_line(report, {"", "", "write", "read", "set_view", "memory",
                             compared ? "first / this" : ""}) +
         table_line(report, {"pattern", "target", "MiB/s (range)", "MiB/s (range)", "ms", "MiB",
                             compared ? "write   read" : ""});
}

std::string table_rows(const Report& report, const PatternResult& result) {
  if (result.figures.empty()) return fmt::format("{:<9}  not run as two-phase\n", result.name());
  std::string rows;
  for (size_t i = 0; i < result.figures.size(); ++i) {
    const Figures& figures = result.figures[i];
    if (report.options.overlap) {
      rows += labelled_line(report, i == 0 ? result.name() : "", figures.contender->target.label,
                            overlap_cells(figures));
      continue;
    }
    const std::string ratios = fmt::format(
        "{:>4}x {:>5}x", rounded(ratio(result, figures, &Figures::write_mib_per_second)),
        rounded(ratio(result, figures, &Figures::read_mib_per_second)));
    const auto memory = figures.peak_memory;
    const bool floor = figures.contender->target.floor;
    rows += table_line(
        report, {i == 0 ? result.name() : "", figures.contender->target.label,
                 rate_cell(figures.write_mib_per_second), rate_cell(figures.read_mib_per_second),
                 floor ? "" : rounded(Summary(figures.set_view_seconds).median * 1e3),
                 floor    ? ""
                 : memory ? rounded(static_cast<double>(*memory) / mib)
                          : "unknown",
                 i == 0 ? "" : ratios});
  }
  return rows;
}

std::string table_foot(const Report& report) {
  std::string foot =
      "\nEvery byte was verified. Rates and times are medians. Memory is a rank's peak beyond its\n"
      "own buffers and types, with what the driver kept from earlier files.\n";
  if (report.options.overlap) {
    foot = fmt::format(
        "\nEvery byte was verified. Write is posting and waiting; work is arithmetic with no MPI\n"
        "call; both is posting, that work and waiting. Hidden is (write + work - both) / write, "
        "in\n"
        "the repetition with the median figure. Shares that each rank wrote in turn: {}.\n",
        overlap_shares_per_rank(report.ranks));
  }
  for (const Contender& contender : report.contenders) {
    foot += fmt::format("{}: files were {}*\n", contender.target.label, contender.location.stem);
  }
  return foot;
}

std::string as_json(const Report& report) {
  Json targets = Json::array();
  for (const Contender& contender : report.contenders) {
    targets.push_back({{"label", contender.target.label},
                       {"name", contender.target.name},
                       {"files", contender.location.stem + '*'},
                       {"atomic", contender.target.atomic},
                       {"stock", contender.target.stock},
                       {"floor", contender.target.floor},
                       {"hints", contender.location.hints},
                       {"hints_in_effect", contender.hints_in_effect}});
  }
  Json patterns = Json::array();
  for (const PatternResult& result : report.results) patterns.push_back(result_json(result));
  const Json all = {
      {"version", CLF_VERSION},
      {"ranks", report.ranks},
      {"scale", report.options.scale},
      {"warmups", report.options.warmups},
      {"repetitions", report.options.repetitions},
      {"overlap_work", report.options.overlap ? Json(*report.options.overlap) : Json()},
      {"yield_shim", report.yield_shim},
      {"sync", report.options.conditions.sync},
      {"cold", !report.options.conditions.cold.empty()},
      {"targets", targets},
      {"patterns", patterns}};
  return text_of(all);
}

}  // namespace clf::bench
