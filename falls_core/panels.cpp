#include "falls_core/panels.hpp"

#include <algorithm>
#include <utility>

#include "falls_core/cut.hpp"

namespace clf {
namespace {

// The bytes of each record that a band takes. A wider band would have shorter pieces in the file.
constexpr int64_t band_width = 256;
constexpr int64_t page_size = 4096;

int64_t units_in(int64_t amount, int64_t unit) {
  return (amount - 1) / unit + 1;
}

// The least size that divides `amount` into as few parts as `most` does.
int64_t even_part(int64_t amount, int64_t most) {
  return units_in(amount, units_in(amount, most));
}

}  // namespace

std::optional<Panels> Panels::of(const FallsSet& layout, int64_t max_size, bool bands_allowed) {
  const std::optional<Columns> columns = Columns::of(layout);
  if (!columns) return std::nullopt;
  const int64_t height = columns->first.size();
  const int64_t fitting = max_size / height;
  const int64_t wanted = even_part(columns->count, band_width / columns->value_size);
  if (fitting < wanted && bands_allowed) {
    const int64_t pages = even_part(units_in(height, page_size), max_size / wanted / page_size);
    return Panels(*columns, wanted, pages * page_size);
  }
  if (fitting < 2) return std::nullopt;
  return Panels(*columns, even_part(columns->count, fitting), height);
}

Panels::Panels(Columns columns, int64_t panel_columns, int64_t panel_height)
    : columns_(std::move(columns)),
      panel_columns_(panel_columns),
      panel_height_(panel_height),
      end_(columns_.count * height()) {}

int64_t Panels::columns_here() const {
  return std::min(panel_columns_, columns_.count - column_);
}

int64_t Panels::height_here() const {
  return std::min(panel_height_, height() - row_);
}

FallsSet Panels::indices() const {
  const FallsSet rows = FallsSet::segment(row_, height_here());
  return cut(rows.repeated(column_ * height(), height(), columns_here()), 0, end_);
}

FallsSet Panels::layout() const {
  const int64_t value = columns_.value_size;
  return slice(columns_.first, row_, row_ + height_here())
      .repeated(columns_.left + column_ * value, value, columns_here());
}

void Panels::advance(int64_t moved) {
  if (const FallsSet panel = indices(); moved < panel.size()) end_ = panel.offset_of(moved);
  row_ += panel_height_;
  if (row_ < height()) return;
  row_ = 0;
  column_ += columns_here();
}

}  // namespace clf
