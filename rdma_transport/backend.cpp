#include "rdma_transport/backend.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/error.hpp"

namespace clf {
namespace {

constexpr auto names = std::to_array<std::pair<Transport, std::string_view>>({
    {Transport::automatic, "auto"},
    {Transport::tcp, "tcp"},
    {Transport::ucx, "ucx"},
    {Transport::verbs, "verbs"},
});
constexpr std::string_view choices = "choose auto, tcp, ucx or verbs";

// Unlike std::tolower, the same in every locale.
char to_lower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

}  // namespace

std::span<const Backend* const> backends() {
  static constexpr std::array all{&ucx_backend, &verbs_backend, &tcp_backend};
  return all;
}

Transport parse_transport(std::string_view name) {
  const auto is = [name](std::string_view known) {
    return std::ranges::equal(name, known, {}, to_lower);
  };
  for (const auto& [transport, known] : names) {
    if (is(known)) return transport;
  }
  throw Error(Code::invalid_argument, fmt::format("unknown transport '{}': {}", name, choices));
}

std::string_view to_string(Transport transport) {
  for (const auto& [known, name] : names) {
    if (known == transport) return name;
  }
  return "unknown";
}

}  // namespace clf
