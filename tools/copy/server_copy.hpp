// Has the I/O servers copy a file into or out of clf on their own hosts, where they see its local
// side, so that the bytes do not pass through this one.
#pragma once

#include <string>
#include <vector>

#include "tools/copy/vfs.hpp"

namespace clf {

// `target` must be empty, and `served` is from served_directories(). On success the target has the
// source's size. After false it is empty still, and the caller must copy: so an error, such as a
// full disk, is met again and reported in one way. Throws only after a signal or an outage.
// `sync` makes the servers' writes to a local file durable, which only their hosts can do.
bool try_server_copy(Source& source, Target& target, const DataCopy& copy, bool sync,
                     const std::vector<std::string>& served);

}  // namespace clf
