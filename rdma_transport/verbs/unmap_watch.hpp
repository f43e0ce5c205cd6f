// Tells which addresses may have got other pages, so that their registrations are not used again.
//
// The news comes from UCX's memory hooks, which patch the C library's mmap, munmap, mremap, brk,
// madvise and their kin. An MPI library on UCX has installed them before main(). Otherwise they are
// installed here, but only while the process has one thread, since another might be running the
// code that they rewrite.
#pragma once

#include <cstdint>
#include <vector>

#include "rdma_transport/verbs/page_groups.hpp"

namespace clf {

// For one thread at a time. A process may have many.
class UnmapWatch {
 public:
  // Whether the hooks are there and have passed a trial. The first call decides.
  static bool works();

  // What has changed since the last call, in any order. In doubt, after a fork, and when a library
  // has come or gone, all addresses.
  std::vector<AddressRange> take_changes();

 private:
  uint64_t taken_ = 0;
  uint64_t loader_changes_ = 0;
};

}  // namespace clf
