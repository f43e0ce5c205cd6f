#include "storage_service/view_io/payload.hpp"

#include <algorithm>

#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"

namespace clf {
namespace {

// A larger read bypasses the processor's cache, where its first bytes would not last anyway.
constexpr int64_t max_cached_access = int64_t{8} << 20;

// Each piece of the view splits the memory's description, and copies the members that it spans.
bool cheap_to_describe(const FallsSet& layout, const FallsSet& view_offsets) {
  if (layout.dense()) return true;
  const int64_t bytes = view_offsets.size();
  const int64_t pieces = view_offsets.pieces();
  const int64_t spanned = bytes / (layout.size() / layout.pieces());
  const int64_t members = pieces + std::min(spanned, pieces * std::min(layout.weight(), bytes));
  return members <= std::max<int64_t>(64, bytes / 256);
}

Memory described(const Access& access, const FallsSet& view_offsets) {
  return {access.memory.base,
          select(access.memory.layout, view_offsets.shifted(-access.view_offset)),
          access.memory.size() > max_cached_access};
}

// Calls copy(index in the memory, that part of `packed`) for each piece.
template <typename Copy>
void for_each_part(const Access& access, const FallsSet& view_offsets, std::byte* packed,
                   Copy copy) {
  for_each_piece(Cursor(view_offsets), [&](int64_t offset, int64_t length) {
    copy(access.memory, offset - access.view_offset, std::span(packed, length));
    packed += length;
  });
}

}  // namespace

Memory Payload::source(const Access& access, const FallsSet& view_offsets) {
  if (cheap_to_describe(access.memory.layout, view_offsets)) return described(access, view_offsets);
  packed_ = std::make_unique_for_overwrite<std::byte[]>(view_offsets.size());
  for_each_part(access, view_offsets, packed_.get(), gather);
  return Memory::contiguous(packed_.get(), view_offsets.size());
}

void Payload::fetch(Link& link, const Access& access, const std::shared_ptr<AccessBuffer>& buffer,
                    const FallsSet& view_offsets) {
  if (cheap_to_describe(access.memory.layout, view_offsets)) {
    link.channel().set_payload_buffer(buffer);
    link.fetch(described(access, view_offsets));
    return;
  }
  const auto packed = std::make_unique_for_overwrite<std::byte[]>(view_offsets.size());
  link.channel().set_payload_buffer(nullptr);
  link.fetch(Memory::contiguous(packed.get(), view_offsets.size()));
  for_each_part(access, view_offsets, packed.get(), scatter);
}

}  // namespace clf
