#include "storage_service/rpc/request_memory.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace clf {

// Both methods reserve extra, so that few charges lock the budget and few requests restart twice.
void RequestMemory::charge(int64_t bytes) {
  charged_ += bytes;
  if (charged_ <= unshared + reservation_.size()) return;
  if (reservation_.try_resize(std::min(charged_ + charged_ / 16, budget_.total()))) return;
  starved_ = true;
  throw Error(Code::no_memory, "other requests hold all the memory that there is for them");
}

void RequestMemory::await_room(const std::function<bool()>& gone) {
  const int64_t wanted = charged_ + charged_ / 2;
  clear();
  reservation_.acquire(wanted, gone);
}

void RequestMemory::keep_reply(int64_t bytes, std::function<void()> drop_client) {
  reservation_.try_resize(std::min(reservation_.size(), bytes > unshared ? bytes : 0));
  reservation_.await_client(std::move(drop_client));
}

void RequestMemory::clear() {
  reservation_.release();
  charged_ = 0;
  starved_ = false;
}

}  // namespace clf
