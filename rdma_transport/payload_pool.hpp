// The daemon's buffers for payloads that travel on the socket. A request holds one until its reply.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <functional>
#include <list>
#include <memory>
#include <span>

#include "base/budget.hpp"
#include "base/mutex.hpp"
#include "rdma_transport/anonymous_pages.hpp"

namespace clf {

// Safe for any number of threads. It must outlive its buffers.
class PayloadPool {
 public:
  // A payload up to this size takes nothing from the pool, and so never waits.
  static constexpr int64_t small_size = int64_t{8} << 10;

  // For `grace`, see Budget.
  PayloadPool(int64_t bytes, std::chrono::milliseconds grace) : budget_(bytes, grace) {}

  class Buffer : boost::noncopyable {
   public:
    // Waits for room unless `urgent` returns true. `gone` is as for Budget::Reservation::acquire.
    Buffer(PayloadPool& pool, int64_t size, const std::function<bool()>& urgent,
           const std::function<bool()>& gone);
    ~Buffer();

    // They hold what an earlier request has left.
    std::span<std::byte> bytes() const { return bytes_; }
    Budget::Reservation& reservation() { return reservation_; }

   private:
    PayloadPool& pool_;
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
  int64_t waits() const { return budget_.waits(); }
  // The bytes of the buffers that are kept for later requests.
  int64_t spare() const;

 private:
  struct Spare {
    AnonymousPages pages;
    Deadline since;
  };

  AnonymousPages take(size_t size);
  void put_back(AnonymousPages pages);

  Budget budget_;
  mutable Mutex mutex_;
  int64_t users_ GUARDED_BY(mutex_) = 0;
  // The latest first, which may still be in the processor's cache. They share the budget's total
  // with those in use, but give way to them.
  std::list<Spare> spares_ GUARDED_BY(mutex_);
  int64_t spare_bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace clf
