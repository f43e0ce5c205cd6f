// clf_write_behind: holds back small writes to bytes that no other rank's view includes.
#pragma once

#include "mpi_io/methods/access_method.hpp"
#include "storage_service/client/intervals.hpp"
#include "storage_service/client/write_behind.hpp"

namespace clf {

class WriteBehindMethod final : public AccessMethod {
 public:
  // `intervals` must outlive it.
  WriteBehindMethod(std::unique_ptr<AccessMethod> next, Intervals& intervals);

  // The buffer holds bytes of the file's own view only.
  Rounds rounds(const Call&) const override { return Rounds::consecutive; }
  void move(Transfer& transfer, const Collective* merge) override;

 private:
  void flush_own() override;
  void describe_own(HintList& hints) const override { hints["clf_write_behind"] = "enable"; }
  bool hold_back(Direction direction, const Round& round, bool merged);

  Intervals& intervals_;
  std::shared_ptr<WriteBehind> buffer_;
};

}  // namespace clf
