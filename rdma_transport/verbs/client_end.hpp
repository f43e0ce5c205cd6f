// The client's end of the verbs back end, as the functions of a Backend.
#pragma once

#include "rdma_transport/backend.hpp"

namespace clf {

Bytes describe_verbs_client(const TransportSettings& settings, const Socket& socket);
std::unique_ptr<Channel> open_verbs_channel(ByteSpan description, const TransportSettings& settings,
                                            const Setup& setup);

}  // namespace clf
