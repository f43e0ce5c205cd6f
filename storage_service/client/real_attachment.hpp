// Has the I/O servers open a real file that this process has open.
#pragma once

#include "storage_service/client/client.hpp"

namespace clf {

// Gives the servers whatever proof they need that they see the same file. The ticket has a new id.
// Throws if any of them cannot serve the file.
Ticket attach_with_proof(Client& client, const RealFile& file);

// Undoes that, for a file that nobody has written through the ticket. It does not fail.
void detach_unused(Client& client, const Ticket& ticket);

}  // namespace clf
