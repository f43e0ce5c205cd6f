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
#pragma once

#include <condition_variable>
#include <map>
#include <vector>

#include "storage_service/metadata/manager_state.hpp"
#include "storage_service/protocol/service.hpp"

namespace clf {

// Its methods take the state's mutex.
class Truncations {
 public:
  explicit Truncations(ManagerState& state) : state_(state) {}

  void truncate(const TruncateRequest& request, const Requester& requester);
  std::vector<PendingCut> left_to(int32_t server);
  void note_made(const std::vector<PendingCut>& cuts);

 private:
  void run(const TruncateRequest& request, const std::vector<ServerAddress>& servers,
           const Requester& requester);

  ManagerState& state_;
  std::map<uint64_t, uint64_t> under_way_;  // By file: the number of the truncation.
  uint64_t begun_ = 0;
  std::condition_variable ended_;
};

}  // namespace clf
