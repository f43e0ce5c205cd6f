#include "falls_core/copy_kernels.hpp"

#include <vector>

#include "falls_core/copy_loops.hpp"

#ifdef __x86_64__
#include <immintrin.h>
#endif

namespace clf {
namespace {

using loops::Direction;
using loops::Runs;

// Every 64-bit processor has vectors of 16 bytes.
struct Portable {
  template <Direction direction>
  static std::byte* move_runs(Runs runs, std::byte* packed) {
    return loops::move_runs<direction, 16>(runs, packed);
  }
  template <Direction direction>
  static std::byte* move_list(uintptr_t origin, SegmentList list, std::byte* packed) {
    return loops::move_list<direction, 16>(origin, list, packed);
  }
  template <Direction direction>
  static void transpose(const Matrix& matrix) {
    loops::transpose<direction, 16>(matrix);
  }
};

#ifdef __x86_64__

// AVX2 has no masks for single bytes, so it gains only from its width.
struct Avx2 {
  template <Direction direction>
  [[gnu::target("avx2")]] static std::byte* move_list(uintptr_t origin, SegmentList list,
                                                      std::byte* packed) {
    return loops::move_list<direction, 32>(origin, list, packed);
  }
  template <Direction direction>
  [[gnu::target("avx2")]] static std::byte* move_runs(Runs runs, std::byte* packed) {
    return loops::move_runs<direction, 32>(runs, packed);
  }
  template <Direction direction>
  [[gnu::target("avx2")]] static void transpose(const Matrix& matrix) {
    loops::transpose<direction, 32>(matrix);
  }
};

#define CLF_AVX512 [[gnu::target("avx512f,avx512bw,avx512vbmi2,bmi2")]]

// A masked load or store does not touch the other bytes, even if they are not mapped.
struct Avx512 : Avx2 {
  static constexpr int64_t width = 64;

  // The mask of a vector's first `bytes` bytes, which must be below 256.
  CLF_AVX512 static uint64_t first(uint64_t bytes) { return _bzhi_u64(~uint64_t{0}, bytes); }

  // Copies between the bytes of a vector in memory that `spread` masks and `bytes` packed ones.
  template <Direction direction>
  CLF_AVX512 static void move_spread(uintptr_t address, uint64_t spread, std::byte* packed,
                                     uint64_t bytes) {
    if constexpr (direction == Direction::gather) {
      const __m512i vector = _mm512_maskz_loadu_epi8(spread, loops::at(address));
      _mm512_mask_storeu_epi8(packed, first(bytes), _mm512_maskz_compress_epi8(spread, vector));
    } else {
      const __m512i vector = _mm512_maskz_loadu_epi8(first(bytes), packed);
      _mm512_mask_storeu_epi8(loops::at(address), spread, _mm512_maskz_expand_epi8(spread, vector));
    }
  }

  // Moves all the pieces that lie in one vector at once.
  template <Direction direction>
  CLF_AVX512 static std::byte* move_close_pieces(Runs runs, std::byte* packed) {
    const int64_t per_vector = width / runs.step;
    const int64_t last = runs.count % per_vector;
    uint64_t spread = 0;
    for (int64_t i = 0; i < per_vector; ++i) spread |= first(runs.length) << (i * runs.step);
    for (int64_t copy = 0; copy < runs.copies; ++copy, runs.address += runs.stride) {
      uintptr_t address = runs.address;
      for (int64_t left = runs.count; left >= per_vector; left -= per_vector) {
        move_spread<direction>(address, spread, packed, per_vector * runs.length);
        address += per_vector * runs.step;
        packed += per_vector * runs.length;
      }
      if (last == 0) continue;
      move_spread<direction>(address, spread & first(last * runs.step), packed, last * runs.length);
      packed += last * runs.length;
    }
    return packed;
  }

  template <Direction direction>
  CLF_AVX512 static std::byte* move_runs(Runs runs, std::byte* packed) {
    const bool close = static_cast<int64_t>(runs.length) < runs.step && runs.step <= width / 5;
    if (close && runs.count >= 5 && runs.count * runs.copies >= 32)
      return move_close_pieces<direction>(runs, packed);
    return loops::move_runs<direction, width>(runs, packed);
  }

  template <Direction direction>
  CLF_AVX512 static void transpose(const Matrix& matrix) {
    loops::transpose<direction, width>(matrix);
  }
};

#endif

template <typename Isa>
CopyKernels kernels_of(std::string_view name) {
  return {
      name,
      {loops::move_batch<Direction::gather, Isa>, Isa::template transpose<Direction::gather>},
      {loops::move_batch<Direction::scatter, Isa>, Isa::template transpose<Direction::scatter>}};
}

std::vector<CopyKernels> detect_kernels() {
  std::vector<CopyKernels> kernels{kernels_of<Portable>("portable")};
#ifdef __x86_64__
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2")) kernels.push_back(kernels_of<Avx2>("avx2"));
  if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vbmi2") &&
      __builtin_cpu_supports("bmi2"))
    kernels.push_back(kernels_of<Avx512>("avx512"));
#endif
  return kernels;
}

}  // namespace

// Never destroyed: files are written from exit handlers too.
std::span<const CopyKernels> usable_kernels() {
  static const auto* const kernels = new std::vector<CopyKernels>(detect_kernels());
  return *kernels;
}

}  // namespace clf
