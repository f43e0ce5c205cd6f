// Checks Channel's rules for payloads, which are the same for every back end.
#pragma once

#include <cstdint>

#include "rdma_transport/stream.hpp"

namespace clf {

// Each function throws if its rule is broken.
class PayloadChecks {
 public:
  explicit PayloadChecks(int64_t staging_size) : staging_size_(staging_size) {}

  int64_t staging_size() const { return staging_size_; }

  // The extent that an outgoing payload takes in the staging area.
  Extent place(const Memory& payload, int64_t staging_offset) const;
  // Call it before receiving a message: the payload of the last one must have been fetched.
  void expect_fetched() const;
  void note_received(Extent payload);
  // The extent of the received payload, whose size `target` must have. It then counts as fetched.
  Extent take_for(const Memory& target);

 private:
  int64_t staging_size_;
  Extent unfetched_;
};

}  // namespace clf
