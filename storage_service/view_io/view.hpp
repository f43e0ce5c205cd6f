// The bytes of a file that a program has chosen to see, with their projections on the subfiles.
#pragma once

#include <cstdint>
#include <memory>

#include "falls_core/tiling.hpp"

namespace clf {

class ViewState;

// Made by File::make_view, for that file only. Cheap to copy and safe to share between threads.
class View {
 public:
  explicit View(std::shared_ptr<ViewState> state) : state_(std::move(state)) {}

  // Where the byte at `view_offset` lies. An empty view gives its displacement.
  int64_t to_file_offset(int64_t view_offset) const;
  // The first byte of the view that lies at or beyond `file_offset`. An empty view gives 0.
  int64_t to_view_offset(int64_t file_offset) const;

  bool ascending() const;
  Tiling tiling() const;
  // The bytes at those view offsets of an ascending view, as a view that ends with them.
  View part(const FallsSet& view_offsets) const;

  ViewState& state() const { return *state_; }

 private:
  std::shared_ptr<ViewState> state_;
};

}  // namespace clf
