// An I/O server's side of the catalog's record of subfiles. See metadata/subfile_table.hpp.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <functional>
#include <set>
#include <stop_token>
#include <vector>

#include "base/budget.hpp"
#include "base/fair_shared_mutex.hpp"
#include "base/mutex.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/event_loop.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {

// Safe for any number of threads.
class SubfileRegistry : boost::noncopyable {
 public:
  using ReachManager = std::function<LinkPool::Lease()>;
  using NoteLoss = std::function<void(SubfileId)>;

  // `directory` holds the subfiles. `note_loss` hears of each whose name has failed to be synced.
  SubfileRegistry(EventLoop& loop, Disk& disk, std::string directory, int32_t server,
                  ReachManager reach_manager, NoteLoss note_loss);
  // Settles what it can at once.
  ~SubfileRegistry();

  // As UseSubfileRequest.
  SubfileRecord find(SubfileId subfile) { return ask({{}, subfile, server_, boot_, false}); }
  // Records the subfile, and calls make(its record before), which gives it its name or throws.
  void record(SubfileId subfile, const std::function<void(SubfileRecord)>& make);

  // Makes the subfile's name survive power loss, if it is new.
  void sync_name(SubfileId subfile);
  // The same, and it has the record settled.
  void settle(SubfileId subfile);
  // From now on it settles without delay, until a failure. It waits that long at most.
  void settle_now(std::chrono::milliseconds timeout);

  // Calls its argument with each subfile that exists throughout, and perhaps with others.
  using VisitSubfiles = std::function<void(const std::function<void(SubfileId)>&)>;
  // For ReportSubfilesRequest. False unless it has ended within a few seconds; it may go on then.
  bool report(const VisitSubfiles& visit_all);
  // Takes on the subfiles whose records an earlier server or a power cut has left unsettled.
  enum class OnDisk { named, temporary, absent };
  void adopt_unsettled(Link& manager, const std::function<OnDisk(SubfileId)>& examine);
  // Whether it has, since the start and the last report.
  bool has_adopted() const { return has_adopted_; }

 private:
  SubfileRecord ask(const UseSubfileRequest& request);
  void send_report(const VisitSubfiles& visit_all);
  bool was_made_in_this_boot(Link& manager, SubfileId subfile) const;
  void note_unsettled(SubfileId subfile);
  void sync_names();
  void settle_all();
  void settle_in_background();

  EventLoop& loop_;
  Disk& disk_;
  const std::string directory_;
  const int32_t server_;
  const uint64_t boot_;
  const ReachManager reach_manager_;
  const NoteLoss note_loss_;
  Budget links_{8};  // Each request under way takes a connection to the manager.

  FairSharedMutex making_;  // Shared from a record to its rename.
  Mutex syncing_;  // Whoever waits for it may find the work done, so many files share one sync.
  Mutex mutex_;
  std::set<SubfileId> unsynced_ GUARDED_BY(mutex_);
  std::set<SubfileId> unsettled_ GUARDED_BY(mutex_);  // Synced, but the manager has not heard it.
  bool in_background_ GUARDED_BY(mutex_) = false;
  enum class Report { failed, under_way, sent };
  Report report_ GUARDED_BY(mutex_) = Report::sent;
  bool stopping_ GUARDED_BY(mutex_) = false;
  Condition changed_;
  std::atomic<bool> has_adopted_ = false;
  std::stop_source stop_;
};

}  // namespace clf
