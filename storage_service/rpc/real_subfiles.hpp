// The subfiles of a real file, as their servers are asked for them.
#pragma once

#include <vector>

#include "storage_service/protocol/real_requests.hpp"
#include "storage_service/rpc/subfiles.hpp"

namespace clf {

// `id` is to stand for the file at its servers. `members` starts with all I/O servers, in order.
Ticket real_ticket(const RealFile& file, uint64_t id, const std::vector<ServerAddress>& members);

// False if a server needs a better proof.
bool attach(const Subfiles& subfiles, const Attachment& attachment);

void resize_real(const Subfiles& subfiles, const RealFile& file, const RealSize& size);

}  // namespace clf
