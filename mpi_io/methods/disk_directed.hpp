// Disk-directed collectives. No file data passes between the ranks: they only tell the servers how
// many ranks to expect, and each server merges their chunks.
#pragma once

#include <functional>

#include "mpi_io/methods/access_method.hpp"

namespace clf {

class DiskDirectedMethod final : public AccessMethod {
 public:
  // `views_match_layout`: no two ranks' views meet on a subfile.
  DiskDirectedMethod(std::unique_ptr<AccessMethod> next, bool views_match_layout)
      : AccessMethod(std::move(next)), views_match_layout_(views_match_layout) {}

  Rounds rounds(const Call& call) const override;
  void move_collectively(Transfer& transfer, FirstError& first_error) override;
  std::optional<Collective> plan_nonblocking_merge(Direction direction) override;

 private:
  bool views_match_layout_;
};

// Collective. Adds up how many ranks access each of a number of `targets`, which are subfiles or
// cache managers. `touched` gives 1 for those that this rank's round, which is not empty, accesses.
Collective count_members(FileSession& session, const Hints& hints, const Round& round,
                         size_t targets, const std::function<std::vector<int32_t>()>& touched,
                         FirstError& first_error);

// Collective. The same for the subfiles. Nothing if the hints rule out merging at the servers.
std::optional<Collective> plan_merge(FileSession& session, const AccessSettings& settings,
                                     Direction direction, const Round& round,
                                     FirstError& first_error);

}  // namespace clf
