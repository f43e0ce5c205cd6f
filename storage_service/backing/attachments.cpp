#include "storage_service/backing/attachments.hpp"

namespace clf {

std::shared_ptr<AttachedFile> Attachments::share(const StripeSet& stripes) {
  const MutexLock lock(mutex_);
  if (by_stripes_.size() > 2 * by_id_.size())
    std::erase_if(by_stripes_, [](const auto& each) { return each.second.expired(); });
  std::weak_ptr<AttachedFile>& known = by_stripes_[stripes];
  std::shared_ptr<AttachedFile> file = known.lock();
  if (!file) {
    known = file = std::make_shared<AttachedFile>(
        lock_timeout_, std::make_unique<BackedFile>(stripes, store_, counters_));
  }
  return file;
}

void Attachments::add(SubfileId id, std::shared_ptr<AttachedFile> file, Owner owner) {
  Entry entry{std::move(file), owner};
  const MutexLock lock(mutex_);
  std::swap(by_id_[id], entry);
}

std::shared_ptr<AttachedFile> Attachments::find(SubfileId id) const {
  const MutexLock lock(mutex_);
  const auto found = by_id_.find(id);
  return found == by_id_.end() ? nullptr : found->second.file;
}

std::shared_ptr<AttachedFile> Attachments::remove(SubfileId id) {
  const MutexLock lock(mutex_);
  const auto removed = by_id_.extract(id);
  return removed ? removed.mapped().file : nullptr;
}

std::vector<std::shared_ptr<AttachedFile>> Attachments::remove_all_of(Owner owner) {
  std::vector<std::shared_ptr<AttachedFile>> removed;
  const MutexLock lock(mutex_);
  std::erase_if(by_id_, [&](const auto& each) {
    if (each.second.owner == owner) removed.push_back(each.second.file);
    return each.second.owner == owner;
  });
  return removed;
}

}  // namespace clf
