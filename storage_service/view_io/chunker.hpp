// Divides what an access has on one subfile into chunks that each fit a part of the staging area.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "storage_service/view_io/view_state.hpp"

namespace clf {

class Chunker {
 public:
  struct Limits {
    int64_t bytes = 0;

    int64_t alignment = 1;  // Chunks should end at multiples of this in the subfile.
  };

  struct Chunk {
    FallsSet view_offsets;
    Range subfile_range;  // From its first byte to its last.
  };

  // `view` must be ascending and outlive the chunker, as must `subfile`. `access` is not empty.
  Chunker(ViewState& view, size_t subfile_index, const FallsSet& subfile, Range access);

  // Whether the access may have bytes on the subfile. It costs far less than a chunker.
  static bool may_touch(const ViewState& view, const FallsSet& subfile, Range access);

  // An upper bound on the bytes that are in no chunk yet.
  int64_t most_bytes() const;
  bool has_more();
  bool fits_one_chunk(int64_t bytes) const;
  std::optional<Chunk> next(const Limits& limits);

  std::shared_ptr<const SubfileProjection> subfile_side() const {
    return {projection_, &projection_->subfile_side};
  }
  // An upper bound on the subfile offsets of all chunks.
  int64_t subfile_end() const;

 private:
  FallsSet upcoming(int64_t bytes);
  int64_t to_subfile_offset(int64_t view_offset) const;
  int64_t aligned_length(const FallsSet& offsets, int64_t length, int64_t alignment) const;

  const FallsSet& view_;
  const FallsSet& subfile_;
  std::shared_ptr<const Projection> projection_;
  Range rest_;         // The view offsets that are in no chunk yet.
  int64_t reach_ = 0;  // How many of them to project at once, if the projection is unevaluated.
};

}  // namespace clf
