// Bounds on the size that the kernel takes a file to have.
#pragma once

#include <algorithm>
#include <cstdint>

namespace clf {

// The size itself cannot be known, since the kernel ignores a reply that another has overtaken.
// Each method is to be called before the reply that it stands for is sent.
struct KernelSize {
  int64_t min = INT64_MAX;
  int64_t max = 0;

  void note_attributes(int64_t size) {
    min = std::min(min, size);
    max = std::max(max, size);
  }
  void note_short_read(int64_t end) { min = std::min(min, end); }
  void note_write(int64_t end) {
    min = std::max(min, end);
    max = std::max(max, end);
  }

  bool may_be(int64_t size) const { return min <= size && size <= max; }
};

}  // namespace clf
