// STORAGE/clf.owner names the directory of the service whose data is there. clf.placement does not
// prove that: the disk may have been cleaned and given to another service, or the directory copied.
#pragma once

#include <optional>
#include <string>

#include "tools/hosts/data_directory.hpp"

namespace clf {

// The directory of another service that owns the storage and still uses it. Ownership lapses when
// that directory is moved or deleted.
std::optional<std::string> other_owner(const DataDirectory& directory, const Storage& storage);

// Throws if there is another owner.
void require_no_other_owner(const DataDirectory& directory, const Storage& storage);

// Makes this service the owner. Throws if there is another, also for one of two services that try
// at once. The service's placement must have been written.
void take_storage(const DataDirectory& directory, const Storage& storage);

// Removes clf.owner unless a daemon has a folder there, and then the storage if it is empty.
void release_storage(const Storage& storage);

}  // namespace clf
