// Serves the requests of protocol/drain_requests.hpp.
#pragma once

#include <optional>

#include "storage_service/metadata/drain_worker.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Safe for any number of threads.
class DrainQueue {
 public:
  // Goes on with the entries that an earlier manager has left.
  DrainQueue(const std::string& journal_path, DrainSite site, PendingMark mark);

  static bool serves(Kind kind) { return Kind::resolve_path <= kind && kind <= Kind::list_pending; }
  Response handle(Kind kind, ByteReader& body);
  // Gives the host of a server that has joined its filter. It does not fail.
  void note_join();

  ResolvedPath serve(const ResolvePathRequest& request);
  bool serve(const BeginBufferRequest& request);
  void serve(const SealBufferRequest& request);
  Queued serve(const QueueChangeRequest& request);
  DrainProgress serve(const AwaitDrainsRequest& request);
  PendingList serve(const ListPendingRequest& request);

 private:
  DrainEntry* find_file(uint64_t buffer) REQUIRES(state_.mutex);
  DrainEntry& append(DrainEntry entry, uint64_t change) REQUIRES(state_.mutex);
  void seal(const std::vector<DrainEntry*>& entries) REQUIRES(state_.mutex);
  void require_no_loss(uint64_t job) const REQUIRES(state_.mutex);
  std::vector<std::string> report_losses(const ListPendingRequest& request) REQUIRES(state_.mutex);
  void update_filters() REQUIRES(state_.mutex);
  bool claim_names(const DrainEntry& entry) REQUIRES(state_.mutex);
  bool is_related(const RealIdentity& found) const REQUIRES(state_.mutex);
  std::optional<QueuedName> verify(const SeenPath& seen, bool& related) REQUIRES(state_.mutex);

  DrainState state_;
  uint64_t last_number_ GUARDED_BY(state_.mutex) = 0;
  std::optional<DrainWorker> worker_;  // From the first entry on.
};

}  // namespace clf
