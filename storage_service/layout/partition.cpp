#include "storage_service/layout/partition.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "falls_core/builder.hpp"
#include "falls_core/cursor.hpp"
#include "falls_core/deal.hpp"
#include "falls_core/encoding.hpp"
#include "falls_core/subtract.hpp"
#include "storage_service/layout/syntax.hpp"
#include "storage_service/protocol/codec.hpp"

namespace clf {
namespace {

constexpr int64_t max_period = int64_t{1} << 60;

// No layout is derived from views that have more members than this in all.
constexpr int64_t max_interval_weight = int64_t{1} << 22;

using Sets = std::vector<FallsSet>;

// A chain of subtractions that together take a few seconds at most.
class Subtractor {
 public:
  explicit Subtractor(Range range)
      : range_(range), rest_(FallsSet::segment(range.lower, range.length())) {}

  // What is left of the range; nothing once the work has become too much.
  const std::optional<FallsSet>& rest() const { return rest_; }

  // Takes `set` away, and returns the part of it that was still there.
  FallsSet take(const FallsSet& set) {
    if (!rest_) return {};
    work_left_ -= rest_->weight() + set.weight();
    const auto taken = intersect(set, *rest_, range_, work_left_);
    rest_ = taken ? subtract(*rest_, set, work_left_) : std::nullopt;
    if (!rest_) return {};
    return taken->size() == set.size() ? set : *taken;
  }

 private:
  Range range_;
  std::optional<FallsSet> rest_;
  int64_t work_left_ = int64_t{1} << 24;
};

// The first byte of `set` that `part`, a subset of it, lacks.
int64_t first_lacking(const FallsSet& set, const FallsSet& part) {
  int64_t agreed = 0;
  for (int64_t limit = part.size(); agreed < limit;) {
    const int64_t middle = agreed + (limit - agreed) / 2;
    if (set.offset_of(middle) == part.offset_of(middle)) {
      agreed = middle + 1;
    } else {
      limit = middle;
    }
  }
  return set.offset_of(agreed);
}

void check_partition(const Sets& elements, int64_t period) {
  Subtractor subtractor({0, period});
  int64_t overlap = period;
  for (const FallsSet& element : elements) {
    const FallsSet fresh = subtractor.take(element);
    if (!subtractor.rest())
      throw Error(Code::limit, "it is too irregular to check; nest its FALLS");
    if (fresh.size() < element.size()) overlap = std::min(overlap, first_lacking(element, fresh));
  }
  const FallsSet gaps = subtractor.rest().value();
  if (!gaps.empty() && gaps.lower() < overlap) {
    throw Error(Code::invalid_argument, fmt::format("no subfile has offset {}", gaps.lower()));
  }
  if (overlap < period) {
    throw Error(Code::invalid_argument, fmt::format("two subfiles have offset {}", overlap));
  }
}

// Subfile i goes to the i-th server in turn, so element e gets the servers e, e + elements, ...
void add_subfiles(Sets& subfiles, const Sets& elements, Spread spread) {
  const auto count = std::ssize(elements);
  const int64_t total = std::max<int64_t>(count, spread.servers);
  std::vector<Sets> dealt;
  dealt.reserve(count);
  for (int64_t i = 0; i < count; ++i) {
    dealt.push_back(deal(elements[i], (total - i + count - 1) / count,
                         spread.unit > 0 ? spread.unit : default_stripe_unit));
  }
  for (int64_t i = 0; i < total; ++i) {
    const FallsSet& subfile = dealt[i % count][i / count];
    if (!subfile.empty()) subfiles.push_back(subfile);
  }
}

Sets parse_elements(std::string_view text) {
  if (text.size() > max_layout_text) throw Error(Code::limit, "it is longer than 64 KiB");
  Scanner scanner(text);
  const bool pitfalls = scanner.is_next("(") || scanner.is_next("{");
  Period parsed;
  try {
    parsed = pitfalls ? parse_pitfalls(scanner) : parse_distribution(scanner);
  } catch (const Error& error) {
    if (error.code() != Code::illegal_view) throw;
    throw Error(Code::invalid_argument, error.what());
  }
  auto& [elements, period] = parsed;
  std::erase_if(elements, [](const FallsSet& set) { return set.empty(); });
  if (elements.empty()) throw Error(Code::invalid_argument, "it has no bytes");

  if (period > max_period) throw Error(Code::overflow, "its pattern is longer than 2^60 bytes");
  if (pitfalls) check_partition(elements, period);
  for (FallsSet& element : elements) element = tile(element, 0, period);
  return std::move(elements);
}

// The first tiles of the views, and the range of the file that they lie in. Later tiles are left
// out unless they repeat all that in step: a filetype that is not resized is used only once, and
// its further tiles would seem to share everything. So are contiguous views, which have no end.
struct Sample {
  Range range{max_offset, 0};
  bool repeats = true;
  Sets views;
};

Sample sample(std::span<const Tiling> tilings) {
  Sample sample;
  int64_t common_period = 0;
  for (const auto& [displacement, pattern, period] : tilings) {
    if (pattern.empty() || (pattern.dense() && period == pattern.size())) continue;
    if (sample.views.empty()) common_period = period;
    sample.repeats &= period == common_period;
    const FallsSet& tile = sample.views.emplace_back(pattern.shifted(displacement));
    sample.range = {std::min(sample.range.lower, tile.lower()),
                    std::max(sample.range.upper, tile.upper())};
  }
  if (sample.range.upper > max_period) return {};
  sample.repeats &= sample.range.length() <= common_period && common_period <= max_period;
  if (sample.repeats) sample.range.upper = sample.range.lower + common_period;
  return sample;
}

// As keep_private, for views that are lists anyway: one sweep over the ends of all their pieces,
// where subtracting would go through all lists for each rank.
FallsSet sweep_private(Sets& views, Range range) {
  struct Edge {
    int64_t offset;
    int32_t view;
    int32_t step;
  };
  std::vector<Edge> edges;
  std::vector<size_t> ends{0};
  for (int32_t i = 0; i < std::ssize(views); ++i) {
    for_each_piece(Cursor(views[i]), [&](int64_t offset, int64_t length) {
      edges.push_back({offset, i, 1});
      edges.push_back({offset + length, i, -1});
    });
    ends.push_back(edges.size());
  }
  // Each view's edges are in order already.
  for (size_t width = 1; width < views.size(); width *= 2) {
    for (size_t i = 0; i + width < views.size(); i += 2 * width) {
      const auto at = [&](size_t view) {
        return edges.data() + ends[std::min(view, views.size())];
      };
      std::inplace_merge(at(i), at(i + width), at(i + 2 * width),
                         [](const Edge& a, const Edge& b) { return a.offset < b.offset; });
    }
  }
  std::vector<FallsBuilder> own(views.size());
  FallsBuilder others;
  int64_t users = 0;
  int64_t sum_of_users = 0;
  for (const Edge& edge : edges) {
    (users == 1 && edge.offset > range.lower ? own[sum_of_users] : others)
        .add_segment(range.lower, edge.offset - range.lower);
    range.lower = edge.offset;
    users += edge.step;
    sum_of_users += edge.step * edge.view;
  }
  others.add_segment(range.lower, range.length());
  std::ranges::transform(own, views.begin(), &FallsBuilder::finish);
  return others.finish();
}

// Replaces each view by its private bytes, and returns all the others.
std::optional<FallsSet> keep_private(Sets& views, Range range) {
  if (std::ranges::all_of(views, &FallsSet::cheap_to_enumerate)) return sweep_private(views, range);
  Sets own;
  Subtractor forwards(range);
  for (const FallsSet& view : views) own.push_back(forwards.take(view));
  if (!forwards.rest() || std::ranges::equal(own, views, {}, &FallsSet::size, &FallsSet::size)) {
    return forwards.rest();
  }
  // What is in no earlier view is private if it is in no later one either.
  Subtractor backwards(range);
  Subtractor others(range);
  for (size_t i = views.size(); i-- > 0;) {
    const auto both = intersect(own[i], backwards.take(views[i]), range, max_interval_weight);
    if (!both || !backwards.rest()) return std::nullopt;
    views[i] = others.take(*both);
  }
  return others.rest();
}

}  // namespace

bool names_layout(std::string_view text, std::string_view word) {
  Scanner scanner(text);
  return scanner.accept(word) && scanner.at_end();
}

Partition parse_layout(std::string_view text, Spread spread) {
  if (names_layout(text, striped_layout)) return {};
  if (names_layout(text, view_layout)) {
    throw Error(Code::invalid_argument, "only an MPI program can take a layout from its views");
  }
  Partition partition{std::string(text)};
  add_subfiles(partition.subfiles, parse_elements(text), spread);
  return partition;
}

// Empty for a view that no layout can be derived from.
Bytes describe_tiling(const Tiling& view, int32_t ranks) {
  if (view.pattern.order() != Order::ascending ||
      view.pattern.weight() > max_interval_weight / ranks)
    return {};
  return encode_all(view.displacement, view.pattern, view.period);
}

Partition interval_layout(std::span<const Bytes> descriptions, Spread spread) {
  std::vector<Tiling> views;
  for (const Bytes& description : descriptions) {
    if (description.empty()) return {};
    ByteReader reader(description);
    views.push_back({reader.get_signed(), get_falls(reader), reader.get_signed()});
  }
  auto [range, repeats, elements] = sample(views);
  if (elements.empty()) return {};
  const std::optional<FallsSet> others = keep_private(elements, range);
  if (!others) return {};

  std::erase_if(elements, [](const FallsSet& set) { return set.empty(); });
  if (elements.empty() || std::ssize(elements) + spread.servers > max_subfiles) return {};

  FallsBuilder rest;
  rest.add_segment(0, range.lower);
  if (repeats) {
    for (FallsSet& element : elements) element = tile(element, 0, range.length());
    rest.add_nested(0, tile(*others, 0, range.length()), 0, 1);
  } else {
    rest.add_nested(0, *others, 0, 1);
    rest.add_segment(range.upper, max_offset - range.upper);
  }
  Partition partition{std::string(view_layout)};
  add_subfiles(partition.subfiles, elements, spread);
  add_subfiles(partition.subfiles, {rest.finish()}, spread);
  return decoded_size(partition.subfiles) <= max_partition_size ? partition : Partition();
}

}  // namespace clf
