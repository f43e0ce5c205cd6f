#include "storage_service/backing/host_filter.hpp"

#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "base/error.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {

using State = PendingFilter::State;

HostFilter::~HostFilter() {
  if (filter_ == nullptr) return;
  if (::flock(file_.get(), LOCK_EX | LOCK_NB) == 0 && filter_->state == State::idle &&
      remove_real(path_)) {
    filter_->state = State::retired;
  }
  ::munmap(filter_, sizeof *filter_);
}

PendingFilter& HostFilter::mapped() {
  while (filter_ == nullptr) {
    Descriptor file = open_real(AT_FDCWD, path_, O_RDWR | O_CREAT | O_NOFOLLOW, 0600);
    struct stat status {};
    if (!file || ::flock(file.get(), LOCK_SH) != 0 || ::fstat(file.get(), &status) != 0)
      throw system_error("cannot open " + path_, errno);
    if (status.st_uid != ::geteuid())
      throw Error(Code::access_denied, path_ + " is another user's");
    if (status.st_nlink == 0) continue;  // A server that was stopping has retired it.
    if (const int cause = ::posix_fallocate(file.get(), 0, sizeof *filter_))
      throw system_error("cannot write " + path_, cause);
    void* memory =
        ::mmap(nullptr, sizeof *filter_, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
    if (memory == MAP_FAILED) throw system_error("cannot map " + path_, errno);
    filter_ = static_cast<PendingFilter*>(memory);
    file_ = std::move(file);
  }
  return *filter_;
}

void HostFilter::create() {
  const MutexLock lock(mutex_);
  mapped();
}

void HostFilter::add_device(uint64_t device) {
  const MutexLock lock(mutex_);
  mapped().add_device(device);
  knows_devices_ = true;
}

// Each word is stored once, so a bit that stays is never seen clear.
void HostFilter::replace(std::span<const PendingFilter::Bit> bits) {
  const MutexLock lock(mutex_);
  PendingFilter& filter = mapped();
  // The queue is older than this server, so its files may be on any device.
  if (!bits.empty() && !knows_devices_) {
    for (std::atomic<uint64_t>& word : filter.devices) word = UINT64_MAX;
  }
  std::vector<uint64_t> words(filter.bits.size());
  for (const PendingFilter::Bit bit : bits)
    words[bit / PendingFilter::word_bits] |= uint64_t{1} << bit % PendingFilter::word_bits;
  for (size_t i = 0; i < words.size(); ++i) {
    if (filter.bits[i] != words[i]) filter.bits[i] = words[i];
  }
  filter.state = bits.empty() ? State::idle : State::pending;
}

bool HostFilter::claim(std::span<const PendingFilter::Bit> names) {
  const MutexLock lock(mutex_);
  PendingFilter& filter = mapped();
  filter.claims += names.size();
  return std::ranges::none_of(names,
                              [&](PendingFilter::Bit name) { return filter.calls.has(name); });
}

}  // namespace clf
