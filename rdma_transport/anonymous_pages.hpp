// Owns zeroed, private memory from mmap(), for a staging area or a buffer that a device uses.
#pragma once

#include <sys/mman.h>

#include <cerrno>
#include <memory>
#include <span>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"

namespace clf {

class AnonymousPages {
 public:
  AnonymousPages() = default;
  // `advice` goes to madvise(). `action` starts the message if there is no memory.
  AnonymousPages(size_t size, int advice, std::string_view action) {
    void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw system_error(action, errno);
    pages_ = {static_cast<std::byte*>(start), Unmap{size}};
    madvise(start, size, advice);
  }

  std::span<std::byte> bytes() const { return {pages_.get(), pages_.get_deleter().size}; }

 private:
  // A forked child unmaps nothing: after MADV_DONTFORK it may have other memory at the address.
  struct Unmap {
    size_t size;
    OwnerProcess owner;
    void operator()(std::byte* start) const {
      if (owner.is_this_process()) munmap(start, size);
    }
  };
  std::unique_ptr<std::byte, Unmap> pages_{nullptr, Unmap{0}};
};

}  // namespace clf
