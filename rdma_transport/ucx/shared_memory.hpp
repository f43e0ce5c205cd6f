// The back end for one host: staging areas lie in the client's segments, which the daemon maps.
// A message of FrameKind::staging names the segment that later frames refer to.
//
// Messages stay on TCP: a Unix socket or a futex saves at most a quarter of a small call.
#pragma once

#include "rdma_transport/backend.hpp"

namespace clf {

// Identifies the host and the IPC namespace, within which a segment's id is valid. Never empty.
Bytes segment_scope();

// Backend::allocate and Backend::attach.
std::unique_ptr<Staging> allocate_shared(ByteSpan client_scope);
std::unique_ptr<RemoteStaging> attach_shared(ByteSpan description, const Setup& setup);

}  // namespace clf
