#include "rdma_transport/verbs/pinned_buffer.hpp"

#include <fmt/core.h>

#include "rdma_transport/process.hpp"

namespace clf {

PinnedBuffer::PinnedBuffer(ibv_pd& domain, size_t size, Use use)
    : pages_(size, MADV_DONTFORK, "cannot allocate a buffer for RDMA") {
  void* start = bytes().data();
  unsigned access = IBV_ACCESS_LOCAL_WRITE;
  if (use == Use::staging) access |= IBV_ACCESS_REMOTE_READ | IBV_ACCESS_REMOTE_WRITE;
  region_ = use == Use::messages ? Owned<ibv_mr>(ibv_reg_mr(&domain, start, size, access))
                                 : register_payload_memory(domain, start, size, access);
  if (region_) return;
  const int cause = errno;
  const std::string action = fmt::format("cannot register {} KiB for RDMA", size >> 10);
  const auto limit = locked_memory_limit();
  if (!limit || (cause != ENOMEM && cause != EPERM)) throw system_error(action, cause);
  throw Error(Code::no_memory,
              fmt::format("{}: the locked-memory limit is {} KiB (raise `ulimit -l`)", action,
                          *limit >> 10));
}

}  // namespace clf
