// The secret that all clients and daemons of one instance share.
#pragma once

#include <array>
#include <span>
#include <string>
#include <string_view>

namespace clf {

struct Key {
  std::array<unsigned char, 32> bytes{};

  static Key generate();
  // Exactly 64 hex digits. The error for anything else does not quote the text.
  static Key from_hex(std::string_view text);
  std::string to_hex() const;
};

// Fills the bytes from the system's cryptographic generator.
void fill_random(std::span<unsigned char> bytes);

}  // namespace clf
