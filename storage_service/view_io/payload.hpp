// The program's bytes of one chunk, as the transport takes them.
// A payload is usually a description of where the bytes lie, and nothing is copied here. Where the
// description would rival the bytes in size, they go through a packed buffer instead.
#pragma once

#include <memory>

#include "storage_service/rpc/link.hpp"
#include "storage_service/view_io/access.hpp"

namespace clf {

class Payload {
 public:
  // The memory to send a write's chunk from. It is valid while this object lives.
  Memory source(const Access& access, const FallsSet& view_offsets);
  // Whether source() gave a copy, which is no part of the access's buffer.
  bool packed() const { return packed_ != nullptr; }
  // Reads the latest reply's bytes. `buffer` is announced to the channel if they go straight in.
  static void fetch(Link& link, const Access& access, const std::shared_ptr<AccessBuffer>& buffer,
                    const FallsSet& view_offsets);

 private:
  std::unique_ptr<std::byte[]> packed_;
};

}  // namespace clf
