// Bounds on the size that the kernel takes a file to have.
#pragma once

#include <algorithm>
#include <cstdint>

namespace clf {

// The size itself cannot be known, since the kernel ignores a reply that another has overtaken.
// Each method is to be called before the reply that it stands for is sent.
struct KernelSize {
  int64_t least = INT64_MAX;
  int64_t most = 0;

  void note_attributes(int64_t size) {
    least = std::min(least, size);
    most = std::max(most, size);
  }
  void note_short_read(int64_t end) { least = std::min(least, end); }
  void note_write(int64_t end) {
    least = std::max(least, end);
    most = std::max(most, end);
  }

  bool may_be(int64_t size) const { return least <= size && size <= most; }
};

}  // namespace clf
