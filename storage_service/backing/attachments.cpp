#include "storage_service/backing/attachments.hpp"

namespace clf {

std::shared_ptr<AttachedFile> Attachments::share(const StripeSet& stripes, const RealFile& real) {
  std::vector<std::shared_ptr<AttachedFile>> others;
  const MutexLock lock(mutex_);
  for (auto each = by_stripes_.lower_bound({stripes.device, stripes.inode});
       each != by_stripes_.end() && each->first.device == stripes.device &&
       each->first.inode == stripes.inode;
       ++each) {
    const auto& other = others.emplace_back(each->second.lock());
    const bool differs = each->first.unit != stripes.unit || each->first.factor != stripes.factor;
    if (real.writable && differs && other && other->written && other->file.stands_for(real.buffer))
      throw Error(Code::busy, real.path + " is being written with other stripes");
  }
  if (by_stripes_.size() > 2 * by_id_.size())
    std::erase_if(by_stripes_, [](const auto& each) { return each.second.expired(); });
  std::weak_ptr<AttachedFile>& known = by_stripes_[stripes];
  std::shared_ptr<AttachedFile> file = known.lock();
  if (!file || !file->file.stands_for(real.buffer)) {
    known = file = std::make_shared<AttachedFile>(
        lock_timeout_, std::make_unique<BackedFile>(stripes, store_, counters_));
  }
  file->written |= real.writable;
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
