// Splits memory that is listed field by field (see Columns) into panels, which are transposed
// through a bounded buffer one at a time.
#pragma once

#include <cstdint>
#include <optional>

#include "falls_core/columns.hpp"

namespace clf {

// A panel is some whole columns where enough of those fit the buffer. Longer columns would leave a
// panel only a sliver of each record, and the memory would be read over and over. Then a panel is a
// *band*: the same rows of many columns, which are not consecutive bytes of the memory.
class Panels {
 public:
  // Nothing if no panel would have two columns. `max_size` is at least 256 KiB.
  static std::optional<Panels> of(const FallsSet& layout, int64_t max_size, bool bands_allowed);

  int64_t largest() const { return panel_columns_ * panel_height_; }
  // Once finished, all bytes before this index have been moved.
  int64_t end() const { return end_; }
  bool finished() const { return column_ * height() + row_ >= end_; }

  // The current panel's indices in the memory, and its offsets in the same order.
  FallsSet indices() const;
  FallsSet layout() const;

  // Goes to the next panel. A short `moved` means the end of the file, where later panels end too.
  void advance(int64_t moved);

 private:
  Panels(Columns columns, int64_t panel_columns, int64_t panel_height);

  int64_t height() const { return columns_.first.size(); }
  int64_t columns_here() const;
  int64_t height_here() const;

  // Heights and rows count the bytes of one column.
  Columns columns_;
  int64_t panel_columns_;
  int64_t panel_height_;
  int64_t column_ = 0;
  int64_t row_ = 0;
  int64_t end_;
};

}  // namespace clf
