#include "rdma_transport/payload_pool.hpp"

#include <algorithm>
#include <bit>

namespace clf {
namespace {

constexpr std::chrono::seconds spare_lifetime{1};

}  // namespace

PayloadPool::Buffer::Buffer(PayloadPool& pool, int64_t size, const BufferUse& use,
                            const std::function<bool()>& gone)
    : pool_(pool), reservation_(pool.budget_) {
  if (size <= small_size) {
    small_ = std::make_unique_for_overwrite<std::byte[]>(size);
    bytes_ = {small_.get(), static_cast<size_t>(size)};
    return;
  }
  const auto rounded = static_cast<int64_t>(std::bit_ceil<uint64_t>(size));
  bool waited = false;
  const auto reserve = [&](Budget::Reservation& reservation) {
    if (reservation.try_resize(rounded) || (use.urgent && use.urgent())) return;
    if (!std::exchange(waited, true)) ++pool.waits_;
    reservation.acquire(rounded, gone);
  };
  if (use.file != 0) {
    file_quota_ = pool.quota_of(use.file);
    reserve(of_file_quota_.emplace(*file_quota_));
  }
  reserve(reservation_);
  pages_ = pool.take(rounded);
  bytes_ = pages_.bytes().first(size);
}

PayloadPool::Buffer::~Buffer() {
  if (reservation_.size() > 0) pool_.put_back(std::move(pages_));
}

void PayloadPool::Buffer::await_client(const std::function<void()>& drop_client) {
  if (of_file_quota_) of_file_quota_->await_client(drop_client);
  reservation_.await_client(drop_client);
}

void PayloadPool::Buffer::resume() {
  if (of_file_quota_) of_file_quota_->resume();
  reservation_.resume();
}

// Three quarters, since the chunks of one collective may fill half of the pool.
std::shared_ptr<Budget> PayloadPool::quota_of(uint64_t file) {
  const auto forget = [this, file](Budget* ended) {
    const std::unique_ptr<Budget> deleted(ended);
    const MutexLock lock(mutex_);
    const auto found = file_quotas_.find(file);
    if (found != file_quotas_.end() && found->second.expired()) file_quotas_.erase(found);
  };
  // It is made beforehand, since its end takes the mutex.
  std::shared_ptr<Budget> fresh(new Budget(budget_.total() / 4 * 3, grace_), forget);
  const MutexLock lock(mutex_);
  std::weak_ptr<Budget>& known = file_quotas_[file];
  if (std::shared_ptr<Budget> quota = known.lock()) return quota;
  known = fresh;
  return fresh;
}

AnonymousPages PayloadPool::take(size_t size) {
  std::list<Spare> taken;  // What is not returned is unmapped after unlocking.
  MutexLock lock(mutex_);
  const auto remove = [&](std::list<Spare>::iterator spare) REQUIRES(mutex_) {
    spare_bytes_ -= std::ssize(spare->pages.bytes());
    taken.splice(taken.end(), spares_, spare);
  };
  const auto fits = [=](const Spare& spare) { return spare.pages.bytes().size() == size; };
  if (const auto found = std::ranges::find_if(spares_, fits); found != spares_.end()) {
    remove(found);
    return std::move(taken.back().pages);
  }
  while (!spares_.empty() && spare_bytes_ + budget_.used() > budget_.total())
    remove(std::prev(spares_.end()));
  lock.unlock();
  return {size, MADV_NOHUGEPAGE, "cannot allocate a buffer for a payload"};
}

void PayloadPool::put_back(AnonymousPages pages) {
  const MutexLock lock(mutex_);
  spare_bytes_ += std::ssize(pages.bytes());
  spares_.push_front({std::move(pages), Deadline::clock::now()});
}

int64_t PayloadPool::spare() const {
  const MutexLock lock(mutex_);
  return spare_bytes_;
}

PayloadPool::User::User(PayloadPool& pool) : pool_(pool) {
  const MutexLock lock(pool_.mutex_);
  ++pool_.users_;
}

PayloadPool::User::~User() {
  std::list<Spare> freed;  // After unlocking.
  const MutexLock lock(pool_.mutex_);
  const Deadline oldest =
      --pool_.users_ == 0 ? Deadline::max() : Deadline::clock::now() - spare_lifetime;
  while (!pool_.spares_.empty() && pool_.spares_.back().since < oldest) {
    pool_.spare_bytes_ -= std::ssize(pool_.spares_.back().pages.bytes());
    freed.splice(freed.end(), pool_.spares_, std::prev(pool_.spares_.end()));
  }
}

}  // namespace clf
