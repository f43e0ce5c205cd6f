// Reports to the metadata manager what `clf exec` sums up in its closing line.
#pragma once

#include "storage_service/client/client.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// Whether this process runs under `clf exec`.
bool is_in_job();

// Does nothing outside such a job. It neither fails nor waits for a manager to come back.
void note_use(Client& client, const JobUse& use);

}  // namespace clf
