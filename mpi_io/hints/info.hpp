// MPI_Info objects as plain maps.
#pragma once

#include <mpi.h>

#include <map>
#include <string>

namespace clf {

using HintList = std::map<std::string, std::string, std::less<>>;

// MPI_INFO_NULL is empty.
HintList read_info(MPI_Info info);
// Replaces `info`, which may be MPI_INFO_NULL, by a new object with these hints. Pairs that MPI
// cannot hold are left out.
void replace_info(MPI_Info& info, const HintList& hints);

}  // namespace clf
