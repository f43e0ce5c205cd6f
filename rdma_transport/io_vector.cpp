#include "rdma_transport/io_vector.hpp"

#include "falls_core/cursor.hpp"
#include "rdma_transport/socket.hpp"

namespace clf {
namespace {

constexpr int64_t few_pieces = 4;
constexpr int64_t large_piece = 2048;  // Near where the two cost the same on loopback.

}  // namespace

bool prefers_iovec(const Memory& memory) {
  const int64_t pieces = memory.layout.pieces();
  return pieces <= few_pieces || memory.size() / pieces >= large_piece;
}

void IoVector::add(ByteSpan bytes) {
  if (bytes.empty()) return;
  parts_.at(count_++) = to_iovec(bytes);
  bytes_ += bytes.size();
}

void IoVector::add(const Memory& memory, int64_t first) {
  if (first == memory.size()) return;
  const auto added = [&](int64_t offset, int64_t length) {
    if (count_ == parts_.size()) return false;
    add({memory.address(offset), static_cast<size_t>(length)});
    return true;
  };
  Cursor cursor(memory.layout, first, memory.size());
  while (const auto batch = cursor.next()) {
    for (int64_t copy = 0; copy < batch->count; ++copy) {
      const int64_t origin = batch->origin + copy * batch->stride;
      for (size_t i = 0; i < batch->list.count(); ++i) {
        if (!added(origin + batch->list.left(i), batch->list.length(i))) return;
      }
      for (const Falls& run : batch->runs) {
        for (int64_t i = 0; i < run.count; ++i) {
          if (!added(origin + run.left + i * run.stride, run.length)) return;
        }
      }
    }
  }
}

}  // namespace clf
