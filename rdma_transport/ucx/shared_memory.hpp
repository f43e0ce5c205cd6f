// The back end for one host: the staging area is a System V segment that the client maps.
//
// POSIX shared memory would be limited by the size of /dev/shm, and could outlive a killed daemon.
// A segment is backed only where it is used, and goes away with the last process that maps it.
// Messages stay on TCP: a Unix socket or a futex saves at most a quarter of a small call.
#pragma once

#include "rdma_transport/backend.hpp"

namespace clf {

// Identifies the host and the IPC namespace, within which a segment's id is valid. Never empty.
Bytes segment_scope();

// Backend::allocate and Backend::attach.
std::unique_ptr<Staging> allocate_shared(int64_t size, ByteSpan client_scope);
std::unique_ptr<RemoteStaging> attach_shared(int64_t size, ByteSpan description);

}  // namespace clf
