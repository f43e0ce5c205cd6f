// An I/O server's side of the two-phase commit of truncations. See metadata/truncations.hpp.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <functional>
#include <map>
#include <set>

#include "base/mutex.hpp"
#include "storage_service/io_server/subfile_store.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Safe for any number of threads.
class TruncationParticipant {
 public:
  // `on_doubt` must arrange for reconcile() to be called.
  TruncationParticipant(SubfileStore& store, std::chrono::milliseconds timeout,
                        std::function<void()> on_doubt)
      : store_(store), timeout_(timeout), on_doubt_(std::move(on_doubt)) {}

  // Waits until no truncation of the subfile is pending. Throws if that takes too long.
  void await(SubfileId id);
  // The subfiles for which await() fails because their truncation was interrupted.
  std::set<SubfileId> unfinished();

  // The truncations that one connection has prepared. Any that it does not end are left in doubt.
  class Prepared : boost::noncopyable {
   public:
    explicit Prepared(TruncationParticipant& participant) : participant_(participant) {}
    ~Prepared();

    void add(SubfileId id, int64_t size);
    // The connection must have locked the subfiles.
    void commit(const Requester& requester);
    void end();

   private:
    TruncationParticipant& participant_;
    std::map<SubfileId, int64_t> sizes_;
  };

  // Has the manager check the server's directory, and carries out the truncations that it lists as
  // committed. False if some must be tried again later.
  bool reconcile(Link& manager, int32_t index);

 private:
  std::set<SubfileId> in_doubt() const REQUIRES(mutex_);

  bool recover(const SubfileTruncation& part);
  void release(SubfileId id);

  SubfileStore& store_;
  std::chrono::milliseconds timeout_;
  std::function<void()> on_doubt_;

  std::atomic<bool> any_ = false;
  Mutex mutex_;
  Condition changed_;
  std::map<SubfileId, const Prepared*> held_ GUARDED_BY(mutex_);  // Null while in doubt.
  std::map<SubfileId, std::shared_ptr<Subfile>> to_remove_ GUARDED_BY(mutex_);
};

}  // namespace clf
