// An I/O server's side of truncations, which metadata/truncations.hpp describes.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <map>
#include <set>

#include "base/mutex.hpp"
#include "storage_service/io_server/subfile_store.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Safe for any number of threads.
class Cuts {
 public:
  // `on_doubt` must see to it that settle() is called.
  Cuts(SubfileStore& store, std::chrono::milliseconds patience, std::function<void()> on_doubt)
      : store_(store), patience_(patience), on_doubt_(std::move(on_doubt)) {}

  // Returns when the subfile has no cut ahead of it. Throws if that takes too long.
  void await(SubfileId id);
  // The subfiles for which that fails because their cut was interrupted.
  std::set<SubfileId> unfinished();

  // The cuts that one connection has prepared. Those that it does not end are left in doubt.
  class Prepared {
   public:
    explicit Prepared(Cuts& cuts) : cuts_(cuts) {}
    Prepared(const Prepared&) = delete;
    Prepared& operator=(const Prepared&) = delete;
    ~Prepared();

    void add(SubfileId id, int64_t size);
    // The connection must have locked the subfiles.
    void make(const Requester& requester);
    void end();

   private:
    Cuts& cuts_;
    std::map<SubfileId, int64_t> sizes_;
  };

  // Learns from the manager whether the server's directory is the right one and which cuts are left
  // to make, and makes them. False if some must be tried again later.
  bool settle(Link& manager, int32_t index);

 private:
  std::set<SubfileId> in_doubt() const REQUIRES(mutex_);

  bool make_late(const SubfileCut& cut);
  void release(SubfileId id);

  SubfileStore& store_;
  std::chrono::milliseconds patience_;
  std::function<void()> on_doubt_;

  std::atomic<bool> any_ = false;
  Mutex mutex_;
  std::condition_variable changed_;
  std::map<SubfileId, const Prepared*> held_ GUARDED_BY(mutex_);  // Null while in doubt.
  std::map<SubfileId, std::shared_ptr<Subfile>> leaving_
      GUARDED_BY(mutex_);  // Those of them that may be cut away.
};

}  // namespace clf
