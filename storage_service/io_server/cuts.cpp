#include "storage_service/io_server/cuts.hpp"

#include <spdlog/spdlog.h>

#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

// Enough for a manager that is there to answer. Otherwise the client does the waiting.
constexpr std::chrono::milliseconds patience_in_doubt{500};

}  // namespace

void Cuts::await(SubfileId id) {
  if (!any_) return;
  MutexLock lock(mutex_);
  const auto free = [&]() REQUIRES(mutex_) { return !held_.contains(id); };
  if (!changed_.wait_for(lock, patience_,
                         [&]() REQUIRES(mutex_) { return free() || held_.at(id) == nullptr; }))
    throw Error(Code::timed_out, "a truncation of the file is taking too long");
  if (changed_.wait_for(lock, patience_in_doubt, free)) return;
  throw Error(Code::unreachable,
              "a truncation of the file was interrupted, and cannot be finished without the "
              "metadata manager and a working disk");
}

std::set<SubfileId> Cuts::in_doubt() const {
  std::set<SubfileId> subfiles;
  for (const auto& [id, holder] : held_) {
    if (holder == nullptr) subfiles.insert(id);
  }
  return subfiles;
}

std::set<SubfileId> Cuts::unfinished() {
  MutexLock lock(mutex_);
  changed_.wait_for(lock, patience_in_doubt, [&]() REQUIRES(mutex_) { return in_doubt().empty(); });
  return in_doubt();
}

void Cuts::release(SubfileId id) {
  const MutexLock lock(mutex_);
  held_.erase(id);
  if (const auto node = leaving_.extract(id)) node.mapped()->set_leaving(false);
  any_ = !held_.empty();
  changed_.notify_all();
}

void Cuts::Prepared::add(SubfileId id, int64_t size) {
  const auto subfile = cuts_.store_.open(id);
  // Its copy would pass for whole.
  if (size == cut_away) cuts_.store_.require_no_loss(id);
  // A cut makes a subfile that ends in a hole longer. Once decided, it could never end.
  if (DiskFile& file = subfile->file(); size > file.state().size) file.require_possible(size);
  const MutexLock lock(cuts_.mutex_);
  if (!cuts_.held_.try_emplace(id, this).second)
    throw Error(Code::unreachable, "an earlier truncation of the file is not finished");
  cuts_.any_ = true;
  sizes_[id] = size;
  // A write that waits for the connection's lock gets it when that ends. It may come before a
  // truncation, but not between the copy and the removal.
  if (size == cut_away) (cuts_.leaving_[id] = subfile)->set_leaving(true);
}

void Cuts::Prepared::make(const Requester& requester) {
  for (const auto& [id, size] : sizes_) {
    requester.require_present();
    size == cut_away ? cuts_.store_.remove_durably(id) : cuts_.store_.cut(id, size);
  }
}

void Cuts::Prepared::end() {
  for (const auto& [id, size] : std::exchange(sizes_, {})) cuts_.release(id);
}

Cuts::Prepared::~Prepared() {
  if (sizes_.empty()) return;
  {
    const MutexLock lock(cuts_.mutex_);
    for (const auto& [id, size] : sizes_) cuts_.held_[id] = nullptr;
    cuts_.changed_.notify_all();
  }
  cuts_.on_doubt_();
}

bool Cuts::make_late(const SubfileCut& cut) {
  try {
    if (cut.size == cut_away) {
      store_.remove_durably(cut.subfile);
      return true;
    }
    const auto subfile = store_.open(cut.subfile);
    const auto no_writes = subfile->lock_all();
    store_.cut(cut.subfile, cut.size);
  } catch (const Error& error) {
    if (error.code() == Code::stale) return true;
    spdlog::error("cannot finish a truncation: {}", error.what());
    return false;
  }
  return true;
}

bool Cuts::settle(Link& manager, int32_t index) {
  // Those of these that the manager does not list were called off, or are finished.
  MutexLock lock(mutex_);
  std::set<SubfileId> settled = in_doubt();
  lock.unlock();

  bool complete = true;
  CutsMadeRequest made;
  for (const PendingCut& pending :
       manager.call(AdmitRequest{{}, index, store_.id(), store_.has_subfiles()})) {
    const SubfileId id = pending.cut.subfile;
    lock.lock();
    // A connection that still holds it is about to end, and brings us back here.
    const bool ours = held_.try_emplace(id, nullptr).first->second == nullptr;
    any_ = true;
    lock.unlock();
    if (!ours) continue;
    if (make_late(pending.cut)) {
      made.cuts.push_back(pending);
      settled.insert(id);
    } else {
      settled.erase(id);
      complete = false;
    }
  }
  if (!made.cuts.empty()) manager.call(made);
  for (const SubfileId& id : settled) release(id);
  return complete;
}

}  // namespace clf
