#include "rdma_transport/handshake.hpp"

#include <endian.h>
#include <fmt/core.h>
#include <sodium.h>

#include <array>

#include "base/error.hpp"
#include "base/error_context.hpp"

namespace clf {
namespace {

using Magic = std::array<char, 4>;
using Proof = std::array<unsigned char, crypto_auth_hmacsha512256_BYTES>;

struct Role {
  Magic magic;
  const char* name;
};
constexpr Role client{{'c', 'l', 'f', '?'}, "client"};
constexpr Role daemon{{'c', 'l', 'f', '!'}, "daemon"};

struct Greeting {
  Magic magic;
  uint32_t little_endian_version;
  std::array<unsigned char, 32> nonce;
};
static_assert(sizeof(Greeting) == 40, "it crosses the wire as it is");
static_assert(sizeof(Key::bytes) == crypto_auth_hmacsha512256_KEYBYTES);

// One end's view of the exchange.
class Handshake {
 public:
  Handshake(const Socket& socket, const Key& key, Deadline deadline, Role own, Role other)
      : socket_(socket), key_(key), deadline_(deadline), own_role_(own), other_role_(other) {
    own_ = {own.magic, htole32(wire_version)};
    fill_random(own_.nonce);
  }

  void send_greeting() const { write(own_); }

  void receive_magic_and_version() {
    read(other_.magic);
    if (other_.magic != other_role_.magic)
      throw Error(Code::malformed, fmt::format("the other side is not a clf {}", other_role_.name));
    read(other_.little_endian_version);
  }

  void check_version_and_receive_nonce() {
    const uint32_t version = le32toh(other_.little_endian_version);
    if (version != wire_version) {
      throw Error(Code::unsupported,
                  fmt::format("the {} speaks protocol version {}, and this {} version {}",
                              other_role_.name, version, own_role_.name, wire_version));
    }
    read(other_.nonce);
  }

  void send_proof() const { write(prove(own_, other_)); }
  void send_refusal() const { write(Proof{}); }

  bool receive_proof() const {
    Proof proof;
    read(proof);
    return sodium_memcmp(proof.data(), prove(other_, own_).data(), proof.size()) == 0;
  }

  Error wrong_key() const {
    return {Code::access_denied,
            fmt::format("wrong key: the {} does not hold the same key as this {}", other_role_.name,
                        own_role_.name)};
  }

 private:
  Proof prove(const Greeting& prover, const Greeting& verifier) const {
    const std::array transcript{prover, verifier};
    Proof proof;
    crypto_auth_hmacsha512256(proof.data(), reinterpret_cast<const unsigned char*>(&transcript),
                              sizeof transcript, key_.bytes.data());
    return proof;
  }

  template <typename Field>
  void write(const Field& field) const {
    socket_.write_all(std::as_bytes(std::span(&field, 1)), deadline_);
  }

  template <typename Field>
  void read(Field& field) const {
    with_context("handshake", [&] {
      socket_.read_all(std::as_writable_bytes(std::span(&field, 1)), deadline_);
    });
  }

  const Socket& socket_;
  const Key& key_;
  Deadline deadline_;
  Role own_role_;
  Role other_role_;
  Greeting own_{};
  Greeting other_{};
};

}  // namespace

void authenticate_as_client(const Socket& socket, const Key& key, Deadline deadline) {
  Handshake handshake(socket, key, deadline, client, daemon);
  handshake.send_greeting();
  handshake.receive_magic_and_version();
  handshake.check_version_and_receive_nonce();
  handshake.send_proof();
  if (!handshake.receive_proof()) throw handshake.wrong_key();
}

void authenticate_as_daemon(const Socket& socket, const Key& key, Deadline deadline) {
  Handshake handshake(socket, key, deadline, daemon, client);
  handshake.receive_magic_and_version();
  handshake.send_greeting();  // Also to a client of another version, which learns ours from it.
  handshake.check_version_and_receive_nonce();
  if (!handshake.receive_proof()) {
    handshake.send_refusal();
    throw handshake.wrong_key();
  }
  handshake.send_proof();
}

}  // namespace clf
