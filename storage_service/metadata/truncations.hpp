// Makes a file shorter at all of its servers or at none, by a two-phase commit.
//
// 1. The manager locks each subfile that is in use, and *prepares* its truncation. The server then
//    holds back all other requests for that subfile, and the manager the first use of the others.
// 2. It writes the truncation into the intent log, durably. That commits it.
// 3. The servers truncate their subfiles and sync them.
// 4. It takes the truncation out of the intent log, durably, and the servers go on.
//
// A server that loses the manager in between, or that starts, asks for its entries in the log and
// finishes them before it serves those subfiles. So no truncation ever removes a later write.
//
// A relayout ends the same way: its switch is the commit, and step 3 removes the old subfiles. So
// no write is acknowledged by a subfile that has been replaced.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <set>
#include <vector>

#include "storage_service/metadata/manager_state.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Its methods take the state's mutex.
class Truncations {
 public:
  explicit Truncations(ManagerState& state) : state_(state) {}

  // Enters a truncation into the intent log. It is called with the state's mutex.
  using Decision = std::function<void(const std::vector<PendingTruncation>&)>;

  void truncate(const TruncateRequest& request, const Requester& requester);
  // Removes the subfiles of `file`. Throws Code::busy if one is no longer as `before`.
  void remove_subfiles(const Ticket& file, const std::vector<SubfileState>& before,
                       const Decision& decide);
  std::vector<PendingTruncation> pending_for(int32_t server);
  void note_done(const std::vector<PendingTruncation>& truncations);
  // Whether the first use of the subfile must wait for a truncation. The caller has the state's
  // mutex, which the compiler cannot tell is this object's too.
  bool holds_back(SubfileId subfile, const MutexLock& held) const
      CLF_THREAD_SAFETY(no_thread_safety_analysis);

 private:
  struct Plan {
    std::vector<PendingTruncation> truncations;  // One for each subfile, in order.
    Decision decide;
    std::optional<uint32_t> last;  // As in TruncateRequest.
    // Optional. Gets the state of each subfile once that is locked.
    std::function<void(SubfileId, const SubfileState&)> check;
  };

  // The fields are set once a truncation has its locks, before it prepares anything.
  struct Progress {
    uint64_t number = 0;
    std::set<int32_t> servers;
    std::set<uint32_t> subfiles;
  };

  void await_turn(uint64_t file, MutexLock& lock) REQUIRES(state_.mutex);
  void carry_out(const Plan& plan, MutexLock& lock) REQUIRES(state_.mutex);
  std::vector<PendingTruncation> parts_in_use(const Plan& plan) REQUIRES(state_.mutex);
  bool run(const Plan& plan, const std::vector<PendingTruncation>& parts,
           const std::vector<ServerAddress>& servers);
  bool note_locked(const Plan& plan, const std::vector<PendingTruncation>& parts);

  ManagerState& state_;
  std::map<uint64_t, Progress> under_way_ GUARDED_BY(state_.mutex);  // By file.
  std::list<uint64_t> waiting_ GUARDED_BY(state_.mutex);             // The queued files, in order.
  uint64_t last_number_ GUARDED_BY(state_.mutex) = 0;
  Condition ended_;
};

}  // namespace clf
