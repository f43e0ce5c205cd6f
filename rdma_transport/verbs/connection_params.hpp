// What the two ends of a verbs connection tell each other on the authenticated socket.
#pragma once

#include <cstdint>

#include "base/bytes.hpp"
#include "rdma_transport/staging_loan.hpp"
#include "rdma_transport/verbs/connection_manager.hpp"

namespace clf {

// The client's description of itself.
struct VerbsClientParams {
  uint64_t reads = 0;  // RDMA reads that it can have under way.
  // A reply's payload up to this size comes as its trailer, which saves the round trip of a read.
  uint64_t inline_size = 0;

  Bytes encode() const;
  static VerbsClientParams decode(ByteSpan bytes);
};

// The daemon's description of its end.
struct VerbsDaemonParams {
  ConnectInfo connect_info;
  RemoteArea area;
  int64_t max_message = 0;

  Bytes encode() const;
  static VerbsDaemonParams decode(ByteSpan bytes);
};

// A region's remote key, as RemoteArea has it.
Bytes encode_remote_key(uint32_t key);
uint32_t decode_remote_key(ByteSpan bytes);

// The trailer of a client's frame holds what the client has counted since its last frame.
Bytes encode_counts(const ClientCounts& counts);
void add_counts(ByteSpan trailer, TrafficCounters& traffic);

}  // namespace clf
