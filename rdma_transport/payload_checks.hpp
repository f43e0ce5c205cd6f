// The rules of Channel for payloads, which hold whatever carries them.
#pragma once

#include <cstdint>

#include "rdma_transport/stream.hpp"

namespace clf {

// Each function throws if its rule is broken.
class PayloadChecks {
 public:
  explicit PayloadChecks(int64_t staging_size) : staging_size_(staging_size) {}

  int64_t staging_size() const { return staging_size_; }

  // Where a payload that is to be sent goes.
  Extent place(const Memory& payload, int64_t staging_offset) const;
  // Before a message is received: the payload of the last one has been fetched.
  void expect_fetched() const;
  void note_received(Extent payload);
  // Where the payload for `target` is. It then counts as fetched.
  Extent take_for(const Memory& target);

 private:
  int64_t staging_size_;
  Extent unfetched_;
};

}  // namespace clf
