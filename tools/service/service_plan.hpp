// Decides what a start is to bring about, from what is asked and what the directory holds.
#pragma once

#include <optional>

#include "tools/hosts/placement.hpp"
#include "tools/service/service.hpp"

namespace clf {

// The directory's settings with the options applied. Throws if these do not fit the stored data.
Config plan_config(const DataDirectory& directory, const std::optional<Placement>& recorded,
                   const StartOptions& options);

// For a new service.
Placement first_placement(const Config& config, const StartOptions& options);

// For an existing one, whose servers keep their hosts. If no daemon can be left from the last
// start, the launcher and the other hosts are those of this one.
Placement next_placement(const Placement& recorded, const StartOptions& options);

// Whether it is known, without asking any host, that no daemon runs.
bool is_at_rest(const Placement& placement);

// All daemons must agree on the cache. Throws if those that run have other settings than `config`.
void require_same_cache(const DataDirectory& directory, const Placement& running,
                        const Config& config);

}  // namespace clf
