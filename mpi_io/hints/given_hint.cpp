#include "mpi_io/hints/given_hint.hpp"

#include <fmt/format.h>

#include "storage_service/protocol/codec.hpp"

namespace clf {

std::string GivenHint::text() const {
  const auto shortened = [](std::string_view whole) {
    const std::string start = fmt::format("{:.60}", escaped(whole));
    return start == escaped(whole) ? start : start + "...";
  };
  return fmt::format("{}{}hint {}={}", place, place.empty() ? "" : ": ", shortened(key),
                     shortened(value));
}

std::string GivenHint::text(std::string_view cause) const {
  return fmt::format("{}: {}", text(), escaped(value) == value ? cause : escaped(cause));
}

GivenHints given_by_program(const HintList& hints) {
  GivenHints given;
  for (const auto& [key, value] : hints) given.push_back({key, value});
  return given;
}

Bytes encode(const GivenHints& hints) {
  return hints.empty() ? Bytes() : encode_all(hints);
}

GivenHints decode_hints(ByteSpan bytes) {
  ByteReader reader(bytes);
  return bytes.empty() ? GivenHints() : get_rest<GivenHints>(reader);
}

std::string escaped(std::string_view text) {
  const std::string quoted = fmt::format("{:?}", text);
  return quoted.substr(1, quoted.size() - 2);
}

}  // namespace clf
