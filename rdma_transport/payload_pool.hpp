// The daemon's buffers for payloads that travel on the socket. A request holds one until its reply.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <span>

#include "base/budget.hpp"
#include "base/mutex.hpp"
#include "rdma_transport/anonymous_pages.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

// Safe for any number of threads. It must outlive its buffers.
class PayloadPool {
 public:
  // A payload up to this size takes nothing from the pool, and so never waits.
  static constexpr int64_t small_size = int64_t{8} << 10;

  // For `grace`, see Budget.
  PayloadPool(int64_t bytes, std::chrono::milliseconds grace)
      : budget_(bytes, grace), grace_(grace) {}

  class Buffer : boost::noncopyable {
   public:
    // Waits for room unless the use is urgent. `gone` is as for Budget::Reservation::acquire.
    Buffer(PayloadPool& pool, int64_t size, const BufferUse& use,
           const std::function<bool()>& gone);
    ~Buffer();

    // They hold what an earlier request has left.
    std::span<std::byte> bytes() const { return bytes_; }
    // As those of Budget::Reservation.
    void await_client(const std::function<void()>& drop_client);
    void resume();

   private:
    PayloadPool& pool_;
    std::shared_ptr<Budget> file_quota_;
    std::optional<Budget::Reservation> of_file_quota_;
    Budget::Reservation reservation_;
    std::unique_ptr<std::byte[]> small_;
    AnonymousPages pages_;
    std::span<std::byte> bytes_;
  };

  // A connection that may soon want another buffer. When one ends, the pool frees the spare buffers
  // that have not been used for a while, and with the last one all. So it needs no timer.
  class User : boost::noncopyable {
   public:
    explicit User(PayloadPool& pool);
    ~User();

   private:
    PayloadPool& pool_;
  };

  int64_t used() const { return budget_.used(); }
  int64_t waits() const { return waits_; }
  // The bytes of the buffers that are kept for later requests.
  int64_t spare() const;

 private:
  struct Spare {
    AnonymousPages pages;
    Deadline since;
  };

  std::shared_ptr<Budget> quota_of(uint64_t file);
  AnonymousPages take(size_t size);
  void put_back(AnonymousPages pages);

  Budget budget_;
  const std::chrono::milliseconds grace_;
  std::atomic<int64_t> waits_ = 0;
  mutable Mutex mutex_;
  // The part of the pool that one file may take, for each that holds or awaits a buffer.
  std::map<uint64_t, std::weak_ptr<Budget>> file_quotas_ GUARDED_BY(mutex_);
  int64_t users_ GUARDED_BY(mutex_) = 0;
  // The latest first, which may still be in the processor's cache. They share the budget's total
  // with those in use, but give way to them.
  std::list<Spare> spares_ GUARDED_BY(mutex_);
  int64_t spare_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace clf
