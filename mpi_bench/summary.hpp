// Repeated measurements, as the reports show them.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

namespace clf::bench {

using Json = nlohmann::ordered_json;
using Samples = std::vector<double>;

inline constexpr double mib = 1 << 20;

struct Summary {
  explicit Summary(Samples samples);

  double median;
  double least;
  double greatest;
};

// Keeps at least two digits of a small figure.
std::string rounded(double value);
// "median (least-greatest)".
std::string rate_cell(const Samples& samples);
Json summary_json(const Samples& samples);
std::string text_of(const Json& report);

}  // namespace clf::bench
