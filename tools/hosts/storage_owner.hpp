// STORAGE/clf.owner names the directory of the service whose data is there. A record alone proves
// nothing: the disk may have been cleaned and given to another service, or the directory copied.
#pragma once

#include <optional>
#include <string>

#include "tools/hosts/data_directory.hpp"

namespace clf {

// The directory of another service that has claimed the storage and still uses it. A claim lapses
// when its directory is moved or deleted.
std::optional<std::string> other_owner(const DataDirectory& directory, const Storage& storage);

// Throws if there is another owner.
void require_no_other_owner(const DataDirectory& directory, const Storage& storage);

// Throws likewise, also for one of two services that claim at once. Needs the service's placement
// written.
void claim_storage(const DataDirectory& directory, const Storage& storage);

// Does nothing while a daemon has a folder there. Removes the storage if it is then empty.
void release_storage(const Storage& storage);

}  // namespace clf
