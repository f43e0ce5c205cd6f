// What the two ends of a verbs connection tell each other on the authenticated socket.
#pragma once

#include <cstdint>

#include "base/bytes.hpp"
#include "rdma_transport/verbs/rendezvous.hpp"

namespace clf {

// The client's introduction.
struct VerbsWishes {
  uint64_t reads = 0;  // RDMA reads that it can have under way.
  // A reply's payload up to this size comes as its trailer, which saves the round trip of a read.
  uint64_t inline_size = 0;

  Bytes encode() const;
  static VerbsWishes decode(ByteSpan bytes);
};

// The daemon's description of the staging area.
struct VerbsOffer {
  Invitation invitation;
  uint64_t address = 0;
  uint32_t key = 0;
  int64_t max_message = 0;

  Bytes encode() const;
  static VerbsOffer decode(ByteSpan bytes);
};

// A client's frame has as its trailer what the client has counted since the last one.
Bytes encode_counts(const ClientCounts& counts);
void add_counts(ByteSpan trailer, Traffic& traffic);

}  // namespace clf
