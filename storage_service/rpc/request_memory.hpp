// Charges the memory of a connection's current request to the budget that all requests share.
#pragma once

#include <cstdint>
#include <functional>

#include "base/budget.hpp"
#include "base/bytes.hpp"

namespace clf {

// A request learns its needs bit by bit, and waiting for more while holding some could deadlock. So
// one that finds no room is aborted, releases its memory, waits for more, and starts over.
class RequestMemory final : public MemoryMeter {
 public:
  // A request that needs no more than this never waits.
  static constexpr int64_t unshared = int64_t{128} << 10;

  explicit RequestMemory(Budget& budget) : budget_(budget), reservation_(budget) {}

  // Throws if there is no room, and starved() is then true.
  void charge(int64_t bytes) override;
  bool starved() const { return starved_; }
  // Waits until a starved request can start over. `gone` is as for Budget::Reservation::acquire.
  void await_room(const std::function<bool()>& gone);

  // Keeps only the memory of a finished request's reply, until the client has read it.
  void keep_reply(int64_t bytes, std::function<void()> drop_client);
  void clear();

 private:
  Budget& budget_;
  Budget::Reservation reservation_;
  int64_t charged_ = 0;
  bool starved_ = false;
};

}  // namespace clf
