#include "rdma_transport/key.hpp"

#include <sodium.h>

#include "base/error.hpp"

namespace clf {

void fill_random(std::span<unsigned char> bytes) {
  static const bool ready = sodium_init() >= 0;
  if (!ready) throw Error(Code::io, "cannot initialise libsodium");
  randombytes_buf(bytes.data(), bytes.size());
}

Key Key::generate() {
  Key key;
  fill_random(key.bytes);
  return key;
}

Key Key::from_hex(std::string_view text) {
  Key key;
  if (text.size() != 2 * key.bytes.size() ||
      sodium_hex2bin(key.bytes.data(), key.bytes.size(), text.data(), text.size(), nullptr, nullptr,
                     nullptr) != 0) {
    throw Error(Code::invalid_argument, "a key must be exactly 64 hexadecimal digits");
  }
  return key;
}

std::string Key::to_hex() const {
  std::array<char, 2 * sizeof bytes + 1> text{};
  return sodium_bin2hex(text.data(), text.size(), bytes.data(), bytes.size());
}

}  // namespace clf
