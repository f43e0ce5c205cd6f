// View I/O, the bottom of every stack: sends a round straight to the I/O servers, through the view.
#pragma once

#include "mpi_io/methods/access_method.hpp"

namespace clf {

class ViewIoMethod final : public AccessMethod {
 public:
  using AccessMethod::AccessMethod;

  void move(Transfer& transfer, const Collective* merge) override;

 private:
  int64_t move_round(Direction direction, const Round& round, const Collective* merge) const;
  bool merges_opportunistically(Direction direction, const Round& round) const;
};

}  // namespace clf
