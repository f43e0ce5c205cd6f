// Makes a file shorter at all of its servers or at none, whichever daemon fails when.
//
// 1. The manager locks each subfile and *prepares* its cut. The server then holds back all other
//    requests for that subfile.
// 2. It writes the cuts into the ledger, durably. That decides the truncation.
// 3. The servers make their cuts and sync them.
// 4. It takes the cuts out of the ledger, durably, and the servers go on.
//
// A server that loses the manager in between, or that starts, asks for its cuts in the ledger and
// finishes them before it serves those subfiles. So no cut ever falls on a later write.
//
// A relayout ends the same way: its switch is the decision, and its cuts remove the old subfiles.
// So no write is acknowledged by a subfile that has been replaced.
#pragma once

#include <condition_variable>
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

  // Enters the cuts into the ledger, durably. It is called with the state's mutex.
  using Decision = std::function<void(const std::vector<PendingCut>&)>;

  void truncate(const TruncateRequest& request, const Requester& requester);
  // Throws Code::busy if a subfile of `file` is no longer as `before`.
  void cut_away_all(const Ticket& file, const std::vector<SubfileState>& before,
                    const Decision& decide);
  std::vector<PendingCut> left_to(int32_t server);
  void note_made(const std::vector<PendingCut>& cuts);

 private:
  struct Plan {
    std::vector<PendingCut> cuts;
    Decision decide;
    std::function<void(Link&, SubfileId)> check;  // If any: of each subfile, once it is locked.
  };

  // Both are set once it has its locks, before it prepares anything.
  struct Progress {
    uint64_t number = 0;
    std::set<int32_t> servers;
  };

  void await_turn(uint64_t file, MutexLock& lock) REQUIRES(state_.mutex);
  void carry_out(const Plan& plan, MutexLock& lock) REQUIRES(state_.mutex);
  void run(const Plan& plan, const std::vector<ServerAddress>& servers);
  void note_locked(const std::vector<PendingCut>& cuts);

  ManagerState& state_;
  std::map<uint64_t, Progress> under_way_ GUARDED_BY(state_.mutex);  // By file.
  std::list<uint64_t> waiting_
      GUARDED_BY(state_.mutex);  // The files of those that await their turn, in order.
  uint64_t last_number_ GUARDED_BY(state_.mutex) = 0;
  std::condition_variable ended_;
};

}  // namespace clf
