// Tells the user of a local file with the name of one that clf lacks. Where a hint or the
// environment has selected clf, the program most likely meant that file.
#pragma once

#include <string>

#include "base/error.hpp"
#include "storage_service/client/client.hpp"

namespace clf {

// `name` is as the program gave it. None does anything for a name with the prefix "clf:".

// For a file that was just created, and so lacks the local file's bytes.
void warn_of_local_namesake(const std::string& name);

// For a file that was just opened. Records the local path that a new file stands for, and warns if
// an older one stands for another, as when one relative name is given in two directories.
// It also warns of a local path at which the program's path calls will not look for the file.
void note_name_origin(const Client& client, const Ticket& ticket, const std::string& name);

// Adds the remedy to an error that the file is missing. It also warns, since programs take such an
// error for the sign to start afresh.
Error with_local_namesake(const Error& error, const std::string& name);

}  // namespace clf
