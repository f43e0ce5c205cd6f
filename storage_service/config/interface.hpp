// Finds the address of this host at which a daemon listens.
#pragma once

#include <string>
#include <string_view>

namespace clf {

// The value of the key interface: a name such as ib0, an IPv4 subnet such as 10.1.0.0/16, or auto,
// which gives an empty string. Errors are as in text.hpp.
std::string parse_interface(std::string_view text);

// The address that this host has on that interface or in that subnet. IPv4 is preferred.
std::string interface_address(const std::string& interface);

// The address at which other hosts, that know this one as `name`, reach it. Throws if that is
// uncertain.
std::string public_address(const std::string& name);

// As `hostname` prints it.
std::string own_name();

// Whether a name or an address is this host's own, as far as can be told without a name server.
bool is_this_host(const std::string& name);

// For a host, with or without ":port".
bool is_loopback(std::string_view address);

}  // namespace clf
