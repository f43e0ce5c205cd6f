// The inner loops of gather and scatter, once for each instruction set.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "falls_core/copy.hpp"
#include "falls_core/cursor.hpp"

namespace clf {

// `rows` rows in memory, `step` apart, each of `columns` adjacent values of 4 or 8 bytes. When
// packed, the values of a column are adjacent, and the columns `column_size` apart.
struct Matrix {
  uintptr_t address = 0;
  int64_t step = 0;
  int64_t rows = 0;
  int64_t columns = 0;
  int64_t value_size = 0;
  std::byte* packed = nullptr;
  int64_t column_size = 0;
};

// The kernels of one instruction set. None reads or writes a byte that it is not given.
struct CopyKernels {
  struct Kernel {
    // Offsets count from `base`. Returns the end of the batch's bytes in `packed`.
    std::byte* (*move)(uintptr_t base, const Batch& batch, std::byte* packed);
    void (*transpose)(const Matrix& matrix);
  };

  std::string_view name;
  Kernel gather;
  Kernel scatter;
};

// The kernels that this processor can run, the fastest last.
std::span<const CopyKernels> usable_kernels();

// As in copy.hpp, which always uses the fastest kernels.
void gather(const CopyKernels& kernels, const Memory& source, int64_t first,
            std::span<std::byte> packed);
void scatter(const CopyKernels& kernels, const Memory& target, int64_t first,
             std::span<const std::byte> packed);

}  // namespace clf
