#include "storage_service/io_server/truncation_participant.hpp"

#include <spdlog/spdlog.h>

#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

// Long enough for a running manager to answer. Past it the request fails, and the client retries.
constexpr std::chrono::milliseconds timeout_in_doubt{500};

}  // namespace

void TruncationParticipant::await(SubfileId id) {
  if (!any_) return;
  MutexLock lock(mutex_);
  const auto free = [&]() REQUIRES(mutex_) { return !held_.contains(id); };
  if (!changed_.wait_for(lock, timeout_,
                         [&]() REQUIRES(mutex_) { return free() || held_.at(id) == nullptr; }))
    throw Error(Code::timed_out, "a truncation of the file is taking too long");
  if (changed_.wait_for(lock, timeout_in_doubt, free)) return;
  throw Error(Code::unreachable,
              "a truncation of the file was interrupted, and cannot be finished without the "
              "metadata manager and a working disk");
}

std::set<SubfileId> TruncationParticipant::in_doubt() const {
  std::set<SubfileId> subfiles;
  for (const auto& [id, holder] : held_) {
    if (holder == nullptr) subfiles.insert(id);
  }
  return subfiles;
}

std::set<SubfileId> TruncationParticipant::unfinished() {
  MutexLock lock(mutex_);
  changed_.wait_for(lock, timeout_in_doubt, [&]() REQUIRES(mutex_) { return in_doubt().empty(); });
  return in_doubt();
}

void TruncationParticipant::release(SubfileId id) {
  const MutexLock lock(mutex_);
  held_.erase(id);
  if (const auto node = to_remove_.extract(id)) node.mapped()->set_leaving(false);
  any_ = !held_.empty();
  changed_.notify_all();
}

void TruncationParticipant::Prepared::add(SubfileId id, int64_t size) {
  const auto subfile = participant_.store_.open(id, size > 0 ? Intent::change : Intent::read);
  // A relayout must not hide a failed sync: the copy would lack the data and show no error.
  if (size == removal_size) participant_.store_.require_no_loss(id);
  // Truncating can lengthen a subfile that ends in a hole, which must not fail once committed.
  if (DiskFile& file = subfile->file(); size > file.state().size) file.require_possible(size);
  const MutexLock lock(participant_.mutex_);
  if (!participant_.held_.try_emplace(id, this).second)
    throw Error(Code::unreachable, "an earlier truncation of the file is not finished");
  participant_.any_ = true;
  sizes_[id] = size;
  // A write that waits for this connection's lock gets it if the connection ends. It may precede a
  // truncation, but must not land between a relayout's copy and the removal.
  if (size == removal_size) (participant_.to_remove_[id] = subfile)->set_leaving(true);
}

void TruncationParticipant::Prepared::commit(const Requester& requester) {
  for (const auto& [id, size] : sizes_) {
    requester.require_present();
    size == removal_size ? participant_.store_.remove_durably(id)
                         : participant_.store_.truncate(id, size);
  }
}

void TruncationParticipant::Prepared::end() {
  for (const auto& [id, size] : std::exchange(sizes_, {})) participant_.release(id);
}

TruncationParticipant::Prepared::~Prepared() {
  if (sizes_.empty()) return;
  {
    const MutexLock lock(participant_.mutex_);
    for (const auto& [id, size] : sizes_) participant_.held_[id] = nullptr;
    participant_.changed_.notify_all();
  }
  participant_.on_doubt_();
}

bool TruncationParticipant::recover(const SubfileTruncation& part) {
  try {
    if (part.size == removal_size) {
      store_.remove_durably(part.subfile);
      return true;
    }
    const auto subfile = store_.open(part.subfile, Intent::read);
    const auto no_writes = subfile->lock_all();
    store_.truncate(part.subfile, part.size);
  } catch (const Error& error) {
    if (error.code() == Code::stale) return true;
    spdlog::error("cannot finish a truncation: {}", error.what());
    return false;
  }
  return true;
}

bool TruncationParticipant::reconcile(Link& manager, int32_t index) {
  // A subfile in doubt that the manager does not list had its truncation aborted or finished.
  MutexLock lock(mutex_);
  std::set<SubfileId> resolved = in_doubt();
  lock.unlock();

  TruncationsDoneRequest done;
  const Admission admission =
      manager.call(AdmitRequest{{}, index, store_.id(), store_.has_subfiles()});
  bool complete = store_.reconcile(manager, admission.wants_report);
  for (const PendingTruncation& pending : admission.truncations) {
    const SubfileId id = pending.part.subfile;
    lock.lock();
    // A connection that still holds it is about to end, which leads to another reconcile().
    const bool ours = held_.try_emplace(id, nullptr).first->second == nullptr;
    any_ = true;
    lock.unlock();
    if (!ours) continue;
    if (recover(pending.part)) {
      done.truncations.push_back(pending);
      resolved.insert(id);
    } else {
      resolved.erase(id);
      complete = false;
    }
  }
  if (!done.truncations.empty()) manager.call(done);
  for (const SubfileId& id : resolved) release(id);
  return complete;
}

}  // namespace clf
