// Each end of a new connection proves that it holds the instance's key.
//
//   client: "clf?", version, nonce
//   daemon: "clf!", version, nonce
//   client: proof
//   daemon: proof, or zeros if the client's was wrong
//
// The version is 4 bytes, little-endian; nonces and proofs are 32 bytes. A proof is the
// HMAC-SHA-512-256 of the prover's greeting followed by the other's. The fresh nonces keep it from
// being replayed, and the magic keeps it from being reflected. Every version starts with the same 8
// bytes, so that a mismatch can be reported by number.
#pragma once

#include "rdma_transport/key.hpp"
#include "rdma_transport/socket.hpp"

namespace clf {

void authenticate_as_client(const Socket& socket, const Key& key, Deadline deadline);
void authenticate_as_daemon(const Socket& socket, const Key& key, Deadline deadline);

}  // namespace clf
