#include "falls_core/copy.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "falls_core/columns.hpp"
#include "falls_core/copy_kernels.hpp"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace clf {
namespace {

// The rows of one matrix stay in the cache while its columns are done in squares of several sizes.
constexpr int64_t max_matrix_rows = 64;
constexpr size_t cache_line = 64;
constexpr int64_t min_uncached_piece = 1024;

void move_in_order(const CopyKernels::Kernel& kernel, const Memory& memory, int64_t first,
                   int64_t last, std::byte* packed) {
  Cursor cursor(memory.layout, first, last);
  while (const auto batch = cursor.next()) packed = kernel.move(memory.base, *batch, packed);
}

// `columns` may be a subset of the memory's columns.
void transpose(const CopyKernels::Kernel& kernel, uintptr_t base, const Columns& columns,
               std::byte* packed) {
  Matrix matrix{.columns = columns.count,
                .value_size = columns.value_size,
                .packed = packed,
                .column_size = columns.first.size()};
  for_each_run(Cursor(columns.first), [&](int64_t origin, const Falls& run) {
    matrix.step = run.stride;
    for (int64_t row = 0; row < run.count; row += matrix.rows) {
      matrix.address = base + columns.left + origin + run.left + row * run.stride;
      matrix.rows = std::min(run.count - row, max_matrix_rows);
      kernel.transpose(matrix);
      matrix.packed += matrix.rows * matrix.value_size;
    }
  });
}

// The indices of the whole blocks in [first, last), if it has several and the layout is one FALLS.
std::optional<std::pair<int64_t, int64_t>> whole_blocks(const FallsSet& layout, int64_t first,
                                                        int64_t last) {
  if (layout.depth() < 2 || layout.member_count() != 1) return std::nullopt;
  const int64_t size = layout.members()[0].length;
  const int64_t start = (first + size - 1) / size * size;
  const int64_t end = last / size * size;
  if (end - start <= size) return std::nullopt;
  return std::pair(start, end);
}

void move_all(const CopyKernels::Kernel& kernel, const Memory& memory, int64_t first,
              std::byte* packed, int64_t length) {
  const int64_t last = first + length;
  const auto whole = whole_blocks(memory.layout, first, last);
  std::optional<Columns> columns = whole ? Columns::of(memory.layout) : std::nullopt;
  if (!whole || !columns) return move_in_order(kernel, memory, first, last, packed);

  const auto [start, end] = *whole;
  columns->left += start / columns->first.size() * columns->value_size;
  columns->count = (end - start) / columns->first.size();
  move_in_order(kernel, memory, first, start, packed);
  transpose(kernel, memory.base, *columns, packed + (start - first));
  move_in_order(kernel, memory, end, last, packed + (end - first));
}

// Only whole cache lines gain, so the two ends are copied as usual.
void store_non_temporal(std::byte* to, const std::byte* from, size_t length) {
  size_t done = 0;
#ifdef __SSE2__
  done = std::min(length, -reinterpret_cast<uintptr_t>(to) % cache_line);
  std::memcpy(to, from, done);
  for (; done + cache_line <= length; done += cache_line) {
#pragma GCC unroll 4
    for (size_t at = done; at < done + cache_line; at += sizeof(__m128i)) {
      _mm_stream_si128(reinterpret_cast<__m128i*>(to + at),
                       _mm_loadu_si128(reinterpret_cast<const __m128i*>(from + at)));
    }
  }
#endif
  std::memcpy(to + done, from + done, length - done);
}

void scatter_non_temporal(const Memory& target, int64_t first, std::span<const std::byte> packed) {
  const std::byte* next = packed.data();
  for_each_piece(Cursor(target.layout, first, first + std::ssize(packed)),
                 [&](int64_t offset, int64_t length) {
                   store_non_temporal(target.address(offset), next, length);
                   next += length;
                 });
#ifdef __SSE2__
  _mm_sfence();  // Nothing else orders such stores for other threads.
#endif
}

}  // namespace

void gather(const CopyKernels& kernels, const Memory& source, int64_t first,
            std::span<std::byte> packed) {
  move_all(kernels.gather, source, first, packed.data(), std::ssize(packed));
}

void scatter(const CopyKernels& kernels, const Memory& target, int64_t first,
             std::span<const std::byte> packed) {
  if (target.uncached && target.size() / min_uncached_piece >= target.layout.pieces())
    return scatter_non_temporal(target, first, packed);
  move_all(kernels.scatter, target, first, const_cast<std::byte*>(packed.data()),
           std::ssize(packed));
}

void gather(const Memory& source, int64_t first, std::span<std::byte> packed) {
  gather(usable_kernels().back(), source, first, packed);
}

void scatter(const Memory& target, int64_t first, std::span<const std::byte> packed) {
  scatter(usable_kernels().back(), target, first, packed);
}

}  // namespace clf
