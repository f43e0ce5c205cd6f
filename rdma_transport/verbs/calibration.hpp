// Measures the terms of the cost models on the device and the processor at hand.
#pragma once

#include "rdma_transport/verbs/costs.hpp"
#include "rdma_transport/verbs/rdma_initiator.hpp"

namespace clf {

// Uses an idle connection, whose staging area it only reads, and that connection's pack buffer.
RdmaCosts calibrate(ibv_pd& domain, RdmaInitiator& initiator, const PinnedBuffer& buffer,
                    int64_t staging_size, Deadline deadline);

}  // namespace clf
