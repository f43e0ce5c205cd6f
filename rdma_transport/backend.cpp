#include "rdma_transport/backend.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/text.hpp"

namespace clf {
namespace {

// By the number of their Transport.
constexpr std::array<std::string_view, 4> names{"auto", "tcp", "ucx", "verbs"};

}  // namespace

std::span<const Backend* const> backends() {
  static constexpr std::array all{&ucx_backend, &verbs_backend, &tcp_backend};
  return all;
}

Transport parse_transport(std::string_view name) {
  const auto* found = std::ranges::find(names, to_lower(name));
  if (found != names.end()) return static_cast<Transport>(found - names.begin());
  throw Error(Code::invalid_argument,
              fmt::format("unknown transport '{}': choose auto, tcp, ucx or verbs", name));
}

std::string_view to_string(Transport transport) {
  const auto number = static_cast<size_t>(transport);
  return number < names.size() ? names[number] : "unknown";
}

}  // namespace clf
