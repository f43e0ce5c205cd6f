#include "mpi_bench/summary.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

namespace clf::bench {

Summary::Summary(Samples samples) {
  std::ranges::sort(samples);
  least = samples.front();
  greatest = samples.back();
  median = (samples[(samples.size() - 1) / 2] + samples[samples.size() / 2]) / 2;
}

std::string rounded(double value) {
  return fmt::format("{:.{}f}", value, value < 0.1 ? 3 : value < 1 ? 2 : value < 10 ? 1 : 0);
}

std::string rate_cell(const Samples& samples) {
  const Summary rate(samples);
  return fmt::format("{:>5} ({}-{})", rounded(rate.median), rounded(rate.least),
                     rounded(rate.greatest));
}

Json summary_json(const Samples& samples) {
  const Summary summary(samples);
  return {{"median", summary.median},
          {"min", summary.least},
          {"max", summary.greatest},
          {"samples", samples}};
}

std::string text_of(const Json& report) {
  // A file's name need not be UTF-8.
  return report.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace clf::bench
