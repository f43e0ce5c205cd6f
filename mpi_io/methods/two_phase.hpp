// clf_collective=two_phase: takes blocking collectives through the cache managers.
#pragma once

#include "mpi_io/methods/access_method.hpp"
#include "storage_service/client/global_cache.hpp"

namespace clf {

class TwoPhaseMethod final : public AccessMethod {
 public:
  // `cache` must outlive it.
  TwoPhaseMethod(std::unique_ptr<AccessMethod> next, GlobalCache& cache)
      : AccessMethod(std::move(next)), cache_(cache) {}

  Rounds rounds(const Call& call) const override;
  void move_collectively(Transfer& transfer, FirstError& first_error) override;

 private:
  void describe_own(HintList& hints) const override { hints["clf_collective"] = "two_phase"; }
  bool begin(Direction direction, FirstError& first_error);
  int64_t move_round(Direction direction, const Round& round, const Collective& merge);

  GlobalCache& cache_;
};

}  // namespace clf
