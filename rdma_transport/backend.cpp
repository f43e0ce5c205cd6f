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

// A length byte and the content.
using SetupMessage = std::array<std::byte, 256>;

}  // namespace

void Setup::send(ByteSpan content) const {
  SetupMessage message{};
  const size_t size = std::min(content.size(), message.size() - 1);
  message[0] = static_cast<std::byte>(size);
  std::ranges::copy(content.first(size), message.begin() + 1);
  socket.write_all(message, deadline);
}

Bytes Setup::receive() const {
  SetupMessage message{};
  socket.read_all(message, deadline);
  return {message.begin() + 1, message.begin() + 1 + std::to_integer<int>(message[0])};
}

void Setup::send_verdict(std::string_view refusal) const {
  send(std::as_bytes(std::span(refusal)));
}

void Setup::receive_verdict() const {
  if (const Bytes refusal = receive(); !refusal.empty())
    throw Error(Code::unsupported, {reinterpret_cast<const char*>(refusal.data()), refusal.size()});
}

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
