#include "mpi_bench/report.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

namespace clf::bench {
namespace {

using Json = nlohmann::ordered_json;

struct Summary {
  explicit Summary(Samples samples) {
    std::ranges::sort(samples);
    least = samples.front();
    greatest = samples.back();
    median = (samples[(samples.size() - 1) / 2] + samples[samples.size() / 2]) / 2;
  }

  double median;
  double least;
  double greatest;
};

// How many times as fast the first contender is.
double ratio(const PatternResult& result, const Figures& other, Samples Figures::*rates) {
  return Summary(result.figures.front().*rates).median / Summary(other.*rates).median;
}

// Keeps at least two digits of a small figure.
std::string rounded(double value) {
  return fmt::format("{:.{}f}", value, value < 0.1 ? 3 : value < 1 ? 2 : value < 10 ? 1 : 0);
}

std::string rate_cell(const Samples& samples) {
  const Summary rate(samples);
  return fmt::format("{:>5} ({}-{})", rounded(rate.median), rounded(rate.least),
                     rounded(rate.greatest));
}

std::string table_line(const Report& report, const std::array<std::string, 7>& cells) {
  size_t width = std::string_view("target").size();
  for (const Contender& each : report.contenders) width = std::max(width, each.target.label.size());
  std::string line = fmt::format("{:<9}  {:<{}}  {:<19} {:<19} {:>8} {:>7}  {}", cells[0], cells[1],
                                 width, cells[2], cells[3], cells[4], cells[5], cells[6]);
  line.erase(line.find_last_not_of(' ') + 1);
  return line + '\n';
}

Json summary_json(const Samples& samples) {
  const Summary summary(samples);
  return {{"median", summary.median},
          {"min", summary.least},
          {"max", summary.greatest},
          {"samples", samples}};
}

Json result_json(const PatternResult& result) {
  Json targets = Json::array();
  for (const Figures& figures : result.figures) {
    targets.push_back({
        {"label", figures.contender->target.label},
        {"calls", name_of(figures.calls)},
        {"write_mib_per_second", summary_json(figures.write_mib_per_second)},
        {"read_mib_per_second", summary_json(figures.read_mib_per_second)},
        {"set_view_seconds", summary_json(figures.set_view_seconds)},
        {"peak_memory_bytes", figures.peak_memory ? Json(*figures.peak_memory) : Json()},
        {"first_over_this",
         {{"write", ratio(result, figures, &Figures::write_mib_per_second)},
          {"read", ratio(result, figures, &Figures::read_mib_per_second)}}},
    });
  }
  return {{"name", result.pattern->name}, {"bytes", result.file_size}, {"targets", targets}};
}

}  // namespace

std::string table_head(const Report& report) {
  const bool compared = report.contenders.size() > 1;
  return fmt::format("Ranks: {}. Scale: {}. Repetitions: {}. Yield shim: {}.\n\n", report.ranks,
                     report.options.scale, report.options.repetitions,
                     report.yield_shim ? "active" : "not active") +
         table_line(report, {"", "", "write", "read", "set_view", "memory",
                             compared ? "first / this" : ""}) +
         table_line(report, {"pattern", "target", "MiB/s (range)", "MiB/s (range)", "ms", "MiB",
                             compared ? "write   read" : ""});
}

std::string table_rows(const Report& report, const PatternResult& result) {
  if (result.figures.empty())
    return fmt::format("{:<9}  not run as two-phase\n", result.pattern->name);
  std::string rows;
  for (size_t i = 0; i < result.figures.size(); ++i) {
    const Figures& figures = result.figures[i];
    const std::string ratios = fmt::format(
        "{:>4}x {:>5}x", rounded(ratio(result, figures, &Figures::write_mib_per_second)),
        rounded(ratio(result, figures, &Figures::read_mib_per_second)));
    const auto memory = figures.peak_memory;
    rows += table_line(
        report, {i == 0 ? std::string(result.pattern->name) : "", figures.contender->target.label,
                 rate_cell(figures.write_mib_per_second), rate_cell(figures.read_mib_per_second),
                 rounded(Summary(figures.set_view_seconds).median * 1e3),
                 memory ? rounded(static_cast<double>(*memory) / (1 << 20)) : "unknown",
                 i == 0 ? "" : ratios});
  }
  return rows;
}

std::string table_foot(const Report& report) {
  std::string foot =
      "\nEvery byte was verified. Rates and times are medians. Memory is a rank's peak beyond its\n"
      "own buffers and types, with what the driver kept from earlier files.\n";
  for (const Contender& contender : report.contenders) {
    foot += fmt::format("{}: files were {}*\n", contender.target.label, contender.place.stem);
  }
  return foot;
}

std::string as_json(const Report& report) {
  Json targets = Json::array();
  for (const Contender& contender : report.contenders) {
    targets.push_back({{"label", contender.target.label},
                       {"name", contender.target.name},
                       {"files", contender.place.stem + '*'},
                       {"stock", contender.target.stock},
                       {"hints", contender.place.hints},
                       {"hints_in_effect", contender.hints_in_effect}});
  }
  Json patterns = Json::array();
  for (const PatternResult& result : report.results) patterns.push_back(result_json(result));
  const Json all = {{"version", CLF_VERSION},
                    {"ranks", report.ranks},
                    {"scale", report.options.scale},
                    {"warmups", report.options.warmups},
                    {"repetitions", report.options.repetitions},
                    {"yield_shim", report.yield_shim},
                    {"targets", targets},
                    {"patterns", patterns}};
  // A file's name need not be UTF-8.
  return all.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace clf::bench
