// An access method is one way to get a transfer's bytes to or from the file. The methods of an open
// file form a stack: each serves what it is made for, and hands the rest to the next. At the bottom
// is view I/O, which serves everything. file/access_plan.cpp builds the stack.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "mpi_io/methods/file_session.hpp"
#include "mpi_io/methods/transfer.hpp"

namespace clf {

// The public virtual functions hand the call to the next method; a method overrides those it
// changes. Threads may call all but move_collectively and plan_nonblocking_merge at once.
class AccessMethod {
 public:
  // The bottom of a stack, which must override move(). The arguments must outlive it.
  AccessMethod(FileSession& session, const AccessSettings& settings)
      : session_(session), settings_(settings) {}
  // A method on top of `next`.
  explicit AccessMethod(std::unique_ptr<AccessMethod> next)
      : session_(next->session_), settings_(next->settings_), next_(std::move(next)) {}
  virtual ~AccessMethod() = default;

  // How the transfer of such a call may be divided. A method that keeps bytes by their view offsets
  // must not allow bands, whose offsets are in a view of their own.
  virtual Rounds rounds(const Call& call) const {
    return next_ ? next_->rounds(call) : Rounds::banded;
  }

  // Moves at least the transfer's next round, as this rank's part of `merge` if there is one. It
  // must not communicate through MPI, and for a nonblocking call it must not call MPI at all.
  virtual void move(Transfer& transfer, const Collective* merge) { next_->move(transfer, merge); }

  // Moves at least the next round of a blocking collective. The ranks may communicate here, so one
  // that has an error, or has finished, must make the same MPI calls as the others.
  virtual void move_collectively(Transfer& transfer, FirstError& first_error) {
    if (next_) return next_->move_collectively(transfer, first_error);
    first_error.run([&] { move(transfer, nullptr); });
  }

  // The `merge` for a nonblocking collective, which is chosen without communication.
  virtual std::optional<Collective> plan_nonblocking_merge(Direction direction) {
    return next_ ? next_->plan_nonblocking_merge(direction) : std::nullopt;
  }

  // These two visit this method and all below it.
  void flush() {
    for (AccessMethod* each = this; each; each = each->next_.get()) each->flush_own();
  }
  void describe(HintList& hints) const {
    for (const AccessMethod* each = this; each; each = each->next_.get()) each->describe_own(hints);
  }

  // Moves all rounds that are left. Only the first is merged.
  void move_all(Transfer& transfer, const Collective* merge) {
    do {
      move(transfer, std::exchange(merge, nullptr));
    } while (!transfer.finished());
  }

  // Tells the servers not to wait for this rank in `merge`.
  void withdraw(const Call& call, const Collective& merge) {
    Transfer nothing(*settings_.view, call);
    move(nothing, &merge);
  }

 protected:
  // Sends the written bytes that this method holds back, and drops any that it has read ahead. It
  // is called before each sync, close, query or change of the size, and change of plan.
  virtual void flush_own() {}
  // Corrects what MPI_File_get_info says of this method.
  virtual void describe_own(HintList& /*hints*/) const {}

  FileSession& session_;
  const AccessSettings& settings_;
  const std::unique_ptr<AccessMethod> next_;
};

// Data sieving and two-phase I/O among the ranks, as the MPI library has them. Only a front can
// provide these. Making and destroying one is collective, so plans with equal hints share it.
class GenericMethods {
 public:
  using Factory = std::shared_ptr<GenericMethods> (*)(const Group&, const AccessSettings&);

  virtual ~GenericMethods() = default;
  // The result must not outlive this object.
  virtual std::unique_ptr<AccessMethod> stack_on(std::unique_ptr<AccessMethod> next) = 0;
};

}  // namespace clf
