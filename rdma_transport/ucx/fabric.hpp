// The UCX back end over an RDMA fabric: the client puts to the staging area and gets from it over
// a reliable connection, in which the daemon's processor has no part.
#pragma once

#include "rdma_transport/backend.hpp"

namespace clf {

// Backend::allocate and Backend::attach. They exchange addresses on the authenticated socket.
std::unique_ptr<Staging> allocate_on_fabric(DaemonResources& daemon,
                                            std::string_view own_host = {});
std::unique_ptr<RemoteStaging> attach_on_fabric(ByteSpan description,
                                                const TransportSettings& settings,
                                                const Setup& setup);

}  // namespace clf
