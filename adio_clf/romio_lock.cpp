#include "adio_clf/romio_lock.hpp"

#include <mutex>
#include <utility>

namespace clf {
namespace {

std::mutex mutex;  // Not a Mutex: ROMIO's C code locks and unlocks it in separate calls.
thread_local int depth = 0;

}  // namespace

void lock_romio() {
  if (depth++ == 0) mutex.lock();
}

void unlock_romio() {
  if (--depth == 0) mutex.unlock();
}

RomioUnlock::RomioUnlock() : depth_(std::exchange(depth, 0)) {
  if (depth_ > 0) mutex.unlock();
}

RomioUnlock::~RomioUnlock() {
  if (depth_ > 0) mutex.lock();
  depth = depth_;
}

}  // namespace clf
