#include "storage_service/rpc/request_memory.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace clf {

// The margins spare most charges the budget's lock, and most requests a third start.
void RequestMemory::charge(int64_t bytes) {
  charged_ += bytes;
  if (charged_ <= unshared + share_.size()) return;
  if (share_.try_resize(std::min(charged_ + charged_ / 16, budget_.total()))) return;
  starved_ = true;
  throw Error(Code::no_memory, "other requests hold all the memory that there is for them");
}

void RequestMemory::await_room(const std::function<bool()>& gone) {
  const int64_t wanted = charged_ + charged_ / 2;
  clear();
  share_.acquire(wanted, gone);
}

void RequestMemory::keep_reply(int64_t bytes, std::function<void()> drop_client) {
  share_.try_resize(std::min(share_.size(), bytes > unshared ? bytes : 0));
  share_.await_client(std::move(drop_client));
}

void RequestMemory::clear() {
  share_.release();
  charged_ = 0;
  starved_ = false;
}

}  // namespace clf
