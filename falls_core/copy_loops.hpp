// Loops for vectors of any width. They are always inlined, so each copy is compiled for the
// instruction set of the kernel that calls it.
#pragma once

#include <algorithm>
#include <cstring>
#include <utility>

#include "falls_core/copy_kernels.hpp"

#define CLF_INLINE [[gnu::always_inline]] inline

namespace clf::loops {

enum class Direction { gather, scatter };

inline std::byte* at(uintptr_t address) {
  return reinterpret_cast<std::byte*>(address);  // NOLINT(performance-no-int-to-ptr)
}

template <typename Value, size_t width>
struct VectorOf {
  using Type [[gnu::vector_size(width)]] = Value;
};

// Each Move* type below copies one piece, of a length in its own range.

template <size_t bytes, size_t width>
struct MoveExactly {
  CLF_INLINE static void move(std::byte* to, const std::byte* from, size_t /*length*/ = bytes) {
    if constexpr (bytes <= 16) {
      std::memcpy(to, from, bytes);
    } else {
      constexpr size_t step = std::min(bytes, width);
#pragma GCC unroll 4
      for (size_t done = 0; done < bytes; done += step) {
        typename VectorOf<uint64_t, step>::Type vector;
        std::memcpy(&vector, from + done, step);
        std::memcpy(to + done, &vector, step);
      }
    }
  }
};

// For `bytes` to twice as many: two moves that overlap in the middle.
template <size_t bytes, size_t width>
struct MoveBothEnds {
  CLF_INLINE static void move(std::byte* to, const std::byte* from, size_t length) {
    MoveExactly<bytes, width>::move(to, from);
    MoveExactly<bytes, width>::move(to + length - bytes, from + length - bytes);
  }
};

// For `bytes` to four times as many, with no branch on the length.
template <size_t bytes, size_t width>
struct MoveFourParts {
  CLF_INLINE static void move(std::byte* to, const std::byte* from, size_t length) {
    const size_t last = length - bytes;
    MoveExactly<bytes, width>::move(to, from);
    MoveExactly<bytes, width>::move(to + std::min(bytes, last), from + std::min(bytes, last));
    MoveExactly<bytes, width>::move(to + std::min(2 * bytes, last),
                                    from + std::min(2 * bytes, last));
    MoveExactly<bytes, width>::move(to + last, from + last);
  }
};

template <size_t width>
struct MoveLines {
  static constexpr size_t line = 64;
  CLF_INLINE static void move(std::byte* to, const std::byte* from, size_t length) {
    for (size_t done = 0; done + line < length; done += line)
      MoveExactly<line, width>::move(to + done, from + done);
    MoveExactly<line, width>::move(to + length - line, from + length - line);
  }
};

// For pieces long enough to repay a call of the C library.
struct MoveLong {
  CLF_INLINE static void move(std::byte* to, const std::byte* from, size_t length) {
    std::memcpy(to, from, length);
  }
};

template <Direction direction, typename PieceMove>
CLF_INLINE void move_piece(uintptr_t address, std::byte* packed, size_t length) {
  if constexpr (direction == Direction::gather) {
    PieceMove::move(packed, at(address), length);
  } else {
    PieceMove::move(at(address), packed, length);
  }
}

// `copies` runs, `stride` apart, of `count` pieces, `step` apart. It is passed by value, because
// the compiler must assume that storing bytes changes whatever it can point to.
struct Runs {
  uintptr_t address;
  size_t length;
  int64_t step;
  int64_t count;
  int64_t stride;
  int64_t copies;
};

template <Direction direction, typename PieceMove>
CLF_INLINE std::byte* move_runs_with(Runs runs, std::byte* packed) {
  for (int64_t copy = 0; copy < runs.copies; ++copy, runs.address += runs.stride) {
    uintptr_t address = runs.address;
#pragma GCC unroll 4
    for (int64_t i = 0; i < runs.count; ++i, address += runs.step, packed += runs.length)
      move_piece<direction, PieceMove>(address, packed, runs.length);
  }
  return packed;
}

template <Direction direction, size_t width>
CLF_INLINE std::byte* move_runs(Runs runs, std::byte* packed) {
  const size_t length = runs.length;
  if (length > 512) return move_runs_with<direction, MoveLong>(runs, packed);
  if (length >= 64) return move_runs_with<direction, MoveLines<width>>(runs, packed);
  if (length > 32) return move_runs_with<direction, MoveBothEnds<32, width>>(runs, packed);
  if (length == 32) return move_runs_with<direction, MoveExactly<32, width>>(runs, packed);
  if (length > 16) return move_runs_with<direction, MoveBothEnds<16, width>>(runs, packed);
  if (length == 16) return move_runs_with<direction, MoveExactly<16, width>>(runs, packed);
  if (length > 8) return move_runs_with<direction, MoveBothEnds<8, width>>(runs, packed);
  if (length == 8) return move_runs_with<direction, MoveExactly<8, width>>(runs, packed);
  if (length > 4) return move_runs_with<direction, MoveBothEnds<4, width>>(runs, packed);
  if (length == 4) return move_runs_with<direction, MoveExactly<4, width>>(runs, packed);
  if (length == 3) return move_runs_with<direction, MoveBothEnds<2, width>>(runs, packed);
  if (length == 2) return move_runs_with<direction, MoveExactly<2, width>>(runs, packed);
  return move_runs_with<direction, MoveExactly<1, width>>(runs, packed);
}

// Lengths in a list cannot be predicted, but mostly stay within one of these classes.
template <Direction direction, size_t width>
CLF_INLINE std::byte* move_list(uintptr_t origin, SegmentList list, std::byte* packed) {
  for (size_t i = 0, count = list.count(); i < count; ++i) {
    const size_t length = list.length(i);
    const uintptr_t address = origin + list.left(i);
    if (length - 32 <= 96) {
      move_piece<direction, MoveFourParts<32, width>>(address, packed, length);
    } else if (length - 8 <= 24) {
      move_piece<direction, MoveFourParts<8, width>>(address, packed, length);
    } else {
      move_piece<direction, MoveLong>(address, packed, length);
    }
    packed += length;
  }
  return packed;
}

// `Isa` has the functions move_runs and move_list.
template <Direction direction, typename Isa>
std::byte* move_batch(uintptr_t base, const Batch& batch, std::byte* packed) {
  const auto runs_of = [](const Falls& run, uintptr_t origin, int64_t stride, int64_t copies) {
    return Runs{
        origin + run.left, static_cast<size_t>(run.length), run.stride, run.count, stride, copies};
  };
  uintptr_t origin = base + batch.origin;
  if (batch.runs.size() == 1)
    return Isa::template move_runs<direction>(
        runs_of(batch.runs[0], origin, batch.stride, batch.count), packed);
  for (int64_t copy = 0; copy < batch.count; ++copy, origin += batch.stride) {
    for (const Falls& run : batch.runs)
      packed = Isa::template move_runs<direction>(runs_of(run, origin, 0, 1), packed);
    if (!batch.list.empty())
      packed = Isa::template move_list<direction>(origin, batch.list, packed);
  }
  return packed;
}

// Interleaving the first half of the vectors with the second, once for each bit of their number,
// transposes them.
template <typename Vector, size_t... lane>
CLF_INLINE void transpose_square(const std::byte* from, int64_t from_step, std::byte* to,
                                 int64_t to_step, std::index_sequence<lane...> /*lanes*/) {
  constexpr size_t n = sizeof...(lane);
  Vector in[n], out[n];
#pragma GCC unroll 16
  for (size_t i = 0; i < n; ++i, from += from_step) std::memcpy(&in[i], from, sizeof(Vector));
#pragma GCC unroll 4
  for (size_t round = 1; round < n; round *= 2) {
#pragma GCC unroll 8
    for (size_t i = 0; i < n / 2; ++i) {
      out[2 * i] = __builtin_shufflevector(in[i], in[i + n / 2], (lane / 2 + lane % 2 * n)...);
      out[2 * i + 1] =
          __builtin_shufflevector(in[i], in[i + n / 2], (n / 2 + lane / 2 + lane % 2 * n)...);
    }
#pragma GCC unroll 16
    for (size_t i = 0; i < n; ++i) in[i] = out[i];
  }
#pragma GCC unroll 16
  for (size_t i = 0; i < n; ++i)
    std::memcpy(to + static_cast<int64_t>(i) * to_step, &in[i], sizeof(Vector));
}

// Transposes in squares of `width` bytes a side, and what they leave over in smaller ones.
template <Direction direction, typename Value, size_t width>
CLF_INLINE void transpose_as(Matrix matrix) {
  constexpr int64_t size = sizeof(Value);
  constexpr int64_t side = width < 16 ? 1 : width / size;
  const int64_t rows = matrix.rows / side * side;
  const int64_t columns = matrix.columns / side * side;
  // Down the columns, so that each packed cache line is finished before the next column evicts it.
  for (int64_t column = 0; column < columns; column += side) {
    for (int64_t row = 0; row < rows; row += side) {
      const uintptr_t address = matrix.address + row * matrix.step + column * size;
      std::byte* const packed = matrix.packed + column * matrix.column_size + row * size;
      if constexpr (side == 1) {
        move_piece<direction, MoveExactly<size, width>>(address, packed, size);
      } else {
        using Vector = typename VectorOf<Value, width>::Type;
        constexpr auto lanes = std::make_index_sequence<side>();
        if constexpr (direction == Direction::gather) {
          transpose_square<Vector>(at(address), matrix.step, packed, matrix.column_size, lanes);
        } else {
          transpose_square<Vector>(packed, matrix.column_size, at(address), matrix.step, lanes);
        }
      }
    }
  }
  if constexpr (side > 1) {
    // The last columns of those rows, and then the last rows.
    for (const bool beside : {true, false}) {
      const int64_t row = beside ? 0 : rows, column = beside ? columns : 0;
      Matrix rest = matrix;
      rest.rows = beside ? rows : matrix.rows - rows;
      rest.columns -= column;
      if (rest.rows == 0 || rest.columns == 0) continue;
      rest.address += row * matrix.step + column * size;
      rest.packed += column * matrix.column_size + row * size;
      transpose_as<direction, Value, width / 2>(rest);
    }
  }
}

template <Direction direction, size_t width>
CLF_INLINE void transpose(const Matrix& matrix) {
  if (matrix.value_size == 8) return transpose_as<direction, uint64_t, width>(matrix);
  transpose_as<direction, uint32_t, width>(matrix);
}

}  // namespace clf::loops

#undef CLF_INLINE
