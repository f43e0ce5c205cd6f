#include "storage_service/io_server/subfile_registry.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <span>

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr auto settle_interval = 1s;
constexpr auto stop_timeout = 1s;
// Until its report is done, a server is asked about files that do not use it. That is better than
// keeping it out of service for long.
constexpr auto report_wait = 2s;
constexpr auto pause_for_truncation = 2ms;

}  // namespace

SubfileRegistry::SubfileRegistry(EventLoop& loop, Disk& disk, std::string directory, int32_t server,
                                 ReachManager reach_manager, NoteLoss note_loss)
    : loop_(loop),
      disk_(disk),
      directory_(std::move(directory)),
      server_(server),
      boot_(disk.boot()),
      reach_manager_(std::move(reach_manager)),
      note_loss_(std::move(note_loss)) {}

SubfileRegistry::~SubfileRegistry() {
  settle_now(stop_timeout);
  stop_.request_stop();
  MutexLock lock(mutex_);
  changed_.wait(
      lock, [this]() REQUIRES(mutex_) { return !in_background_ && report_ != Report::under_way; });
}

void SubfileRegistry::settle_now(std::chrono::milliseconds timeout) {
  MutexLock lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
  changed_.wait_for(lock, timeout, [this]() REQUIRES(mutex_) { return !in_background_; });
}

SubfileRecord SubfileRegistry::ask(const UseSubfileRequest& request) {
  for (;; sleep_for(pause_for_truncation)) {
    try {
      Budget::Reservation link(links_);
      link.acquire(1);
      return reach_manager_()->call(request);
    } catch (const Error& error) {
      if (error.code() != Code::in_progress) throw;
    }
  }
}

void SubfileRegistry::record(SubfileId subfile, const std::function<void(SubfileRecord)>& make) {
  const std::shared_lock no_report(making_);
  make(ask({{}, subfile, server_, boot_, true}));
  note_unsettled(subfile);
}

void SubfileRegistry::note_unsettled(SubfileId subfile) {
  const MutexLock lock(mutex_);
  unsynced_.insert(subfile);
  if (in_background_) return;
  loop_.spawn([this] { settle_in_background(); }, stop_.get_token());
  in_background_ = true;
}

void SubfileRegistry::settle_in_background() {
  MutexLock lock(mutex_);
  while (!unsynced_.empty() || !unsettled_.empty()) {
    const bool stopping =
        changed_.wait_for(lock, settle_interval, [this]() REQUIRES(mutex_) { return stopping_; });
    try {
      while_unlocked(lock, [this] { settle_all(); });
    } catch (const std::exception& error) {
      spdlog::log(stopping ? spdlog::level::warn : spdlog::level::debug,
                  "new subfiles are not settled yet: {}", error.what());
      if (stopping) break;
    }
  }
  in_background_ = false;
  changed_.notify_all();
}

// The caller holds `syncing_`.
void SubfileRegistry::sync_names() {
  MutexLock lock(mutex_);
  if (unsynced_.empty()) return;
  const std::set<SubfileId> covered = unsynced_;
  while_unlocked(lock, [&] {
    try {
      disk_.sync_directory(directory_);
    } catch (const NamesInDoubt&) {
      for (const SubfileId& subfile : covered) note_loss_(subfile);
      throw;
    }
  });
  for (const SubfileId& subfile : covered) unsettled_.insert(unsynced_.extract(subfile));
}

void SubfileRegistry::sync_name(SubfileId subfile) {
  if (!has_adopted_) note_unsettled(subfile);  // An earlier server may have left it so.
  const auto unsynced = [&] {
    const MutexLock lock(mutex_);
    return unsynced_.contains(subfile);
  };
  if (!unsynced()) return;
  const MutexLock one_at_a_time(syncing_);
  if (unsynced()) sync_names();
}

void SubfileRegistry::settle_all() {
  {
    const MutexLock one_at_a_time(syncing_);
    sync_names();
  }
  MutexLock lock(mutex_);
  const std::vector<SubfileId> subfiles(unsettled_.begin(), unsettled_.end());
  while_unlocked(lock, [&] {
    for (std::span rest(subfiles); !rest.empty();) {
      const auto batch = rest.first(std::min(rest.size(), subfile_batch_size));
      reach_manager_()->call(SettleSubfilesRequest{{}, {batch.begin(), batch.end()}});
      rest = rest.subspan(batch.size());
    }
  });
  for (const SubfileId& subfile : subfiles) unsettled_.erase(subfile);
}

void SubfileRegistry::settle(SubfileId subfile) {
  sync_name(subfile);
  MutexLock lock(mutex_);
  if (!unsettled_.contains(subfile)) return;
  while_unlocked(lock, [&] {
    Budget::Reservation link(links_);
    link.acquire(1);
    reach_manager_()->call(SettleSubfilesRequest{{}, {subfile}});
  });
  unsettled_.erase(subfile);
}

bool SubfileRegistry::report(const VisitSubfiles& visit_all) {
  has_adopted_ = false;
  MutexLock lock(mutex_);
  if (report_ == Report::under_way) return false;  // It may be going to an earlier manager.
  const auto send = [this, visit_all] {
    Report outcome = Report::sent;
    try {
      send_report(visit_all);
    } catch (const std::exception& error) {
      spdlog::warn("cannot name its subfiles to the metadata manager: {}", error.what());
      outcome = Report::failed;
    }
    const MutexLock relocked(mutex_);
    report_ = outcome;
    changed_.notify_all();
  };
  loop_.spawn(send, stop_.get_token());
  report_ = Report::under_way;
  changed_.wait_for(lock, report_wait,
                    [this]() REQUIRES(mutex_) { return report_ != Report::under_way; });
  return report_ == Report::sent;
}

// All of it goes through one connection, and so to one manager.
void SubfileRegistry::send_report(const VisitSubfiles& visit_all) {
  const LinkPool::Lease manager = reach_manager_();
  // A subfile that the last manager has recorded must have its name before the listing.
  making_.lock();
  making_.unlock();
  ReportSubfilesRequest request{{}, server_, boot_};
  visit_all([&](SubfileId subfile) {
    request.subfiles.push_back(subfile);
    if (request.subfiles.size() < subfile_batch_size) return;
    manager->call(request);
    request.subfiles.clear();
  });
  request.complete = true;
  manager->call(request);
}

bool SubfileRegistry::was_made_in_this_boot(Link& manager, SubfileId subfile) const {
  try {
    return manager.call(UseSubfileRequest{{}, subfile, server_, boot_}) == SubfileRecord::unsettled;
  } catch (const Error& error) {
    if (error.code() != Code::stale) throw;
    return false;
  }
}

// One that has gone without a power cut is lost, and must still count as that after a reboot.
void SubfileRegistry::adopt_unsettled(Link& manager,
                                      const std::function<OnDisk(SubfileId)>& examine) {
  for (ListUnsettledRequest request{{}, server_};;) {
    const std::vector<SubfileId> batch = manager.call(request);
    for (const SubfileId& subfile : batch) {
      const OnDisk found = examine(subfile);
      if (found == OnDisk::named ||
          (found == OnDisk::absent && was_made_in_this_boot(manager, subfile)))
        note_unsettled(subfile);
    }
    if (batch.size() < subfile_batch_size) break;
    request.after = batch.back();
  }
  has_adopted_ = true;
}

}  // namespace clf
