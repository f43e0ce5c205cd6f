// Reports to the metadata manager what `clf exec` sums up in its closing line.
#pragma once

#include "storage_service/client/client.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// The id of the `clf exec` that this process runs under, or 0.
uint64_t job_id();

// False outside such a job, and if the manager does not answer: it does not wait for a restart.
bool note_use(Client& client, const JobUse& use);

}  // namespace clf
