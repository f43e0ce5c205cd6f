#include "storage_service/config/interface.hpp"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <memory>
#include <optional>
#include <vector>

#include "base/error.hpp"
#include "base/text.hpp"

namespace clf {
namespace {

struct OwnAddress {
  std::string interface;
  std::string text;
};

struct Subnet {
  uint32_t base = 0;
  uint32_t mask = 0;
};

std::optional<uint32_t> parse_ipv4(const std::string& text) {
  in_addr address{};
  if (::inet_pton(AF_INET, text.c_str(), &address) != 1) return std::nullopt;
  return ntohl(address.s_addr);
}

// Nothing for what has no slash, and so is a name.
std::optional<Subnet> parse_subnet(std::string_view text) {
  const size_t slash = text.find('/');
  if (slash == text.npos) return std::nullopt;
  const std::optional<uint32_t> base = parse_ipv4(std::string(text.substr(0, slash)));
  if (!base) {
    throw Error(Code::invalid_argument,
                fmt::format("{:?} is not an IPv4 subnet such as 10.1.0.0/16", text));
  }
  const uint32_t mask = ~uint32_t{0} << (32 - parse_integer(text.substr(slash + 1), 1, 32));
  return Subnet{*base & mask, mask};
}

std::string numeric(const sockaddr* address) {
  std::array<char, NI_MAXHOST> text{};
  const socklen_t size = address->sa_family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
  ::getnameinfo(address, size, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST);
  return text.data();
}

// The addresses of interfaces that are up, IPv4 first, without link-local IPv6 ones.
std::vector<OwnAddress> own_addresses() {
  ifaddrs* list = nullptr;
  if (::getifaddrs(&list) != 0) throw system_error("cannot list the network interfaces", errno);
  const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> owner(list, ::freeifaddrs);
  std::vector<OwnAddress> addresses;
  for (const int family : {AF_INET, AF_INET6}) {
    for (const ifaddrs* entry = list; entry != nullptr; entry = entry->ifa_next) {
      if (entry->ifa_addr == nullptr || entry->ifa_addr->sa_family != family) continue;
      const std::string text = numeric(entry->ifa_addr);
      if ((entry->ifa_flags & IFF_UP) != 0 && !text.starts_with("fe80:"))
        addresses.push_back({entry->ifa_name, text});
    }
  }
  return addresses;
}

std::string describe(const std::vector<OwnAddress>& addresses) {
  std::string text;
  for (const OwnAddress& address : addresses)
    text += fmt::format("{}{} ({})", text.empty() ? "" : ", ", address.interface, address.text);
  return text.empty() ? "none" : text;
}

std::vector<std::string> resolve(const std::string& name) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* list = nullptr;
  if (::getaddrinfo(name.c_str(), nullptr, &hints, &list) != 0) return {};
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(list, ::freeaddrinfo);
  std::vector<std::string> addresses;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next)
    addresses.push_back(numeric(entry->ai_addr));
  return addresses;
}

}  // namespace

std::string own_name() {
  std::array<char, NI_MAXHOST> name{};
  ::gethostname(name.data(), name.size() - 1);
  return name.data();
}

std::string parse_interface(std::string_view text) {
  if (to_lower(text) == "auto") return {};
  if (parse_ipv4(std::string(text))) {
    throw Error(
        Code::invalid_argument,
        fmt::format("{0:?} is one address; give its interface or a subnet such as {0}/24", text));
  }
  const bool plain = std::ranges::all_of(
      text, [](char c) { return c > ' ' && c <= '~' && std::strchr("#=,\"'", c) == nullptr; });
  if (text.empty() || !plain || (!parse_subnet(text) && text.size() >= IF_NAMESIZE)) {
    throw Error(Code::invalid_argument,
                fmt::format("{:?} is not auto, one interface such as ib0, or a subnet", text));
  }
  return std::string(text);
}

std::string interface_address(const std::string& interface) {
  const std::vector<OwnAddress> addresses = own_addresses();
  const std::optional<Subnet> subnet = parse_subnet(interface);
  // Names may differ in letter case alone, so the exact one comes first.
  auto found = std::ranges::find(addresses, interface, &OwnAddress::interface);
  if (found != addresses.end()) return found->text;
  found = std::ranges::find_if(addresses, [&](const OwnAddress& address) {
    if (!subnet) return to_lower(address.interface) == to_lower(interface);
    const std::optional<uint32_t> number = parse_ipv4(address.text);
    return number && (*number & subnet->mask) == subnet->base;
  });
  if (found != addresses.end()) return found->text;
  throw Error(Code::not_found, fmt::format("the host has no address on interface {}; it has {}",
                                           interface, describe(addresses)));
}

std::string public_address(const std::string& name) {
  if (is_loopback(name)) return parse_ipv4(name) ? name : "127.0.0.1";
  std::vector<OwnAddress> addresses = own_addresses();
  // Many systems resolve their own name to loopback.
  std::erase_if(addresses, [](const OwnAddress& address) { return is_loopback(address.text); });
  for (const std::string& known_as : {name, own_name()}) {
    const std::vector<std::string> resolved = resolve(known_as);
    for (const OwnAddress& address : addresses) {
      if (std::ranges::count(resolved, address.text) != 0) return address.text;
    }
  }
  const auto on_first = [&](const OwnAddress& a) { return a.interface == addresses[0].interface; };
  if (!addresses.empty() && std::ranges::all_of(addresses, on_first)) return addresses[0].text;
  throw Error(Code::not_found,
              fmt::format("the name {} gives none of the host's addresses; choose with --interface "
                          "from {}",
                          name, describe(own_addresses())));
}

bool is_this_host(const std::string& name) {
  return is_loopback(name) || to_lower(name) == to_lower(own_name()) ||
         std::ranges::count(own_addresses(), name, &OwnAddress::text) != 0;
}

bool is_loopback(std::string_view address) {
  if (address == "::1" || address.starts_with("[::1]")) return true;
  const std::string host(address.substr(0, address.find(':')));
  return host == "localhost" || parse_ipv4(host).value_or(0) >> 24 == IN_LOOPBACKNET;
}

}  // namespace clf
