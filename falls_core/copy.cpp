#include "falls_core/copy.hpp"

#include <cstring>

#include "falls_core/cursor.hpp"

namespace clf {
namespace {

// Movers copy one piece. A memcpy of constant size compiles to a load and a store.

template <size_t bytes>
struct MoveExactly {
  static void move(std::byte* to, const std::byte* from, size_t /*length*/) {
    std::memcpy(to, from, bytes);
  }
};

// Between `bytes` and twice as many: two moves that overlap in the middle.
template <size_t bytes>
struct MoveBothEnds {
  static void move(std::byte* to, const std::byte* from, size_t length) {
    std::memcpy(to, from, bytes);
    std::memcpy(to + length - bytes, from + length - bytes, bytes);
  }
};

struct MoveLines {
  static constexpr size_t line = 64;
  static void move(std::byte* to, const std::byte* from, size_t length) {
    for (size_t done = 0; done + line < length; done += line) {
      std::memcpy(to + done, from + done, line);
    }
    std::memcpy(to + length - line, from + length - line, line);
  }
};

// Long enough for the C library's wider moves to repay the call.
struct MoveLong {
  static void move(std::byte* to, const std::byte* from, size_t length) {
    std::memcpy(to, from, length);
  }
};

enum class Direction { gather, scatter };

// `copies` copies of `run`, `stride` apart, from the address `origin`.
template <Direction direction, typename Mover>
[[gnu::always_inline]] inline std::byte* move_run(uintptr_t origin, int64_t stride, int64_t copies,
                                                  const Falls& run, std::byte* packed) {
  // In locals, because the compiler must assume that storing bytes changes `run`.
  const size_t length = run.length;
  const int64_t count = run.count;
  const int64_t step = run.stride;
  origin += run.left;
  for (int64_t copy = 0; copy < copies; ++copy, origin += stride) {
    uintptr_t address = origin;
#pragma GCC unroll 4
    for (int64_t i = 0; i < count; ++i, address += step, packed += length) {
      auto* piece = reinterpret_cast<std::byte*>(address);  // NOLINT(performance-no-int-to-ptr)
      if constexpr (direction == Direction::gather) {
        Mover::move(packed, piece, length);
      } else {
        Mover::move(piece, packed, length);
      }
    }
  }
  return packed;
}

template <Direction direction>
[[gnu::always_inline]] inline std::byte* move_run(uintptr_t origin, int64_t stride, int64_t copies,
                                                  const Falls& run, std::byte* packed) {
  const auto with = [&]<typename Mover>(Mover) __attribute__((always_inline)) {
    return move_run<direction, Mover>(origin, stride, copies, run, packed);
  };
  const int64_t length = run.length;
  if (length > 512) return with(MoveLong{});
  if (length > 64) return with(MoveLines{});
  if (length > 32) return with(MoveBothEnds<32>{});
  if (length > 16) return with(MoveBothEnds<16>{});
  if (length == 16) return with(MoveExactly<16>{});
  if (length > 8) return with(MoveBothEnds<8>{});
  if (length == 8) return with(MoveExactly<8>{});
  if (length > 4) return with(MoveBothEnds<4>{});
  if (length == 4) return with(MoveExactly<4>{});
  if (length == 3) return with(MoveBothEnds<2>{});
  if (length == 2) return with(MoveExactly<2>{});
  return with(MoveExactly<1>{});
}

template <Direction direction>
void move_all(const Memory& memory, int64_t first, std::byte* packed, int64_t length) {
  Cursor cursor(memory.layout, first, first + length);
  while (const auto batch = cursor.next()) {
    uintptr_t origin = memory.base + batch->origin;
    if (batch->runs.size() == 1) {
      packed = move_run<direction>(origin, batch->stride, batch->count, batch->runs[0], packed);
      continue;
    }
    for (int64_t copy = 0; copy < batch->count; ++copy, origin += batch->stride) {
      for (const Falls& run : batch->runs) packed = move_run<direction>(origin, 0, 1, run, packed);
    }
  }
}

}  // namespace

void gather(const Memory& source, int64_t first, std::span<std::byte> packed) {
  move_all<Direction::gather>(source, first, packed.data(), std::ssize(packed));
}

void scatter(const Memory& target, int64_t first, std::span<const std::byte> packed) {
  move_all<Direction::scatter>(target, first, const_cast<std::byte*>(packed.data()),
                               std::ssize(packed));
}

}  // namespace clf
