#include "storage_service/io_server/subfile_registry.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <span>

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr auto settle_interval = 1s;
constexpr auto stop_timeout = 1s;
constexpr auto pause_for_truncation = 2ms;

// Calls send() with each batch.
template <typename Send>
void in_batches(std::span<const SubfileId> subfiles, Send send) {
  while (!subfiles.empty()) {
    const auto batch = subfiles.first(std::min(subfiles.size(), subfile_batch_size));
    send(std::vector(batch.begin(), batch.end()));
    subfiles = subfiles.subspan(batch.size());
  }
}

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
  MutexLock lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
  const auto ended = [this]() REQUIRES(mutex_) { return !in_background_; };
  changed_.wait_for(lock, stop_timeout, ended);
  stop_.request_stop();
  changed_.wait(lock, ended);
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
  for (bool last = false; !last && !(unsynced_.empty() && unsettled_.empty());) {
    last =
        changed_.wait_for(lock, settle_interval, [this]() REQUIRES(mutex_) { return stopping_; });
    try {
      while_unlocked(lock, [this] { settle_all(); });
    } catch (const std::exception& error) {
      spdlog::debug("new subfiles are not settled yet: {}", error.what());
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
    in_batches(subfiles, [&](std::vector<SubfileId> batch) {
      reach_manager_()->call(SettleSubfilesRequest{{}, std::move(batch)});
    });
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

void SubfileRegistry::report(Link& manager, const ListSubfiles& list) {
  // A subfile that the last manager has recorded must have its name before the listing.
  making_.lock();
  making_.unlock();
  const auto send = [&](std::vector<SubfileId> batch) {
    manager.call(ReportSubfilesRequest{{}, server_, boot_, std::move(batch)});
  };
  for (auto page = list({}); !page.empty(); page = list(page.back())) in_batches(page, send);
  manager.call(ReportSubfilesRequest{{}, server_, boot_, {}, true});
}

void SubfileRegistry::adopt_unsettled(Link& manager, const Exists& exists) {
  for (ListUnsettledRequest request{{}, server_};;) {
    const std::vector<SubfileId> batch = manager.call(request);
    for (const SubfileId& subfile : batch) {
      if (exists(subfile)) note_unsettled(subfile);
    }
    if (batch.size() < subfile_batch_size) return;
    request.after = batch.back();
  }
}

}  // namespace clf
