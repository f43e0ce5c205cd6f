// Memory that holds records, and is listed field by field: all of the first field, then all of the
// second, and so on. Following that order would load each cache line once for every field, so
// gather and scatter transpose whole columns instead.
#pragma once

#include <cstdint>
#include <optional>

#include "falls_core/falls.hpp"

namespace clf {

struct Columns {
  // Nothing unless the layout is several adjacent columns of values of 4 or 8 bytes, in records
  // that ascend and do not overlap.
  static std::optional<Columns> of(const FallsSet& layout);

  FallsSet first;  // The values of the first column, moved by `left`.
  int64_t left = 0;
  int64_t count = 0;
  int64_t value_size = 0;
};

}  // namespace clf
