// Layouts other than striping: from a text, or from the views of a group, to a file's subfiles.
#pragma once

#include <cstdint>

#include <span>
#include <string_view>

#include "falls_core/tiling.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

// Where there are fewer elements than servers, each is striped over servers of its own.
struct Spread {
  int32_t servers = 1;
  int64_t unit = 0;  // 0: the default stripe unit.
};

// The values of clf_layout that are no partition in themselves.
inline constexpr std::string_view striped_layout = "striped";
inline constexpr std::string_view view_layout = "view";

// Whether `text` is that word, in any letter case and between any blanks.
bool names_layout(std::string_view text, std::string_view word);

// `text` is a PITFALLS, an HPF-style distribution or "striped", which gives no subfiles. A pattern
// with a gap or an overlap is refused with the first offset that has one.
Partition parse_layout(std::string_view text, Spread spread);

// Encodes the view of one of `ranks` ranks, for interval_layout.
Bytes describe_tiling(const Tiling& view, int32_t ranks);

// An interval file: a subfile for the private bytes of each view, in their order, and stripes for
// all other bytes. It has no subfiles if that would not help, or would take too long to work out.
Partition interval_layout(std::span<const Bytes> descriptions, Spread spread);

}  // namespace clf
