// A hint as it was given, with the place that a message about it must name.
#pragma once

#include <compare>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.hpp"
#include "mpi_io/hints/info.hpp"

namespace clf {

struct GivenHint {
  std::string key;
  std::string value;
  std::string place;  // The hints file and line, fit to print. Empty if the program gave it.

  // "place: hint key=value", cut short and fit to print.
  std::string text() const;
  // The same with a cause, which may quote the value.
  std::string text(std::string_view cause) const;

  std::strong_ordering operator<=>(const GivenHint&) const = default;
};

using GivenHints = std::vector<GivenHint>;

GivenHints given_by_program(const HintList& hints);

Bytes encode(const GivenHints& hints);
GivenHints decode_hints(ByteSpan bytes);

// With C escapes for control characters, and for bytes that are not UTF-8.
std::string escaped(std::string_view text);

}  // namespace clf
