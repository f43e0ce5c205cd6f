// How the ranks that share a file come to one result. All functions here are collective, and throw
// on every rank or on none.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string_view>

#include "base/mpi/group.hpp"
#include "mpi_io/runtime/errors.hpp"

namespace clf {

// A group that waits with backoff and throws MpiError. Not collective.
Group group_of(MPI_Comm comm);

// An argument that must be the same on all ranks.
struct CommonArgument {
  std::string_view name;
  int64_t value = 0;
};

// Throws the error of the lowest rank that has one, or MPI_ERR_NOT_SAME. Also a barrier.
void agree(const Group& group, const FirstError& first_error = {},
           std::span<const CommonArgument> arguments = {});
// As agree(), and returns the lowest rank on which `holds` is true, if there is one.
std::optional<int> agree_and_find_rank(const Group& group, const FirstError& first_error,
                                       bool holds, std::span<const CommonArgument> arguments = {});

// Rank 0 alone runs `work`; all get its result or its error.
Bytes bytes_from_root(const Group& group, const std::function<Bytes()>& work);
int64_t number_from_root(const Group& group, const std::function<int64_t()>& work);
void run_on_root(const Group& group, const std::function<void()>& work);

}  // namespace clf
