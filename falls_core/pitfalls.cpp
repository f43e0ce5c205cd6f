#include "falls_core/pitfalls.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"

namespace clf {
namespace {

// How many members may be made while sorting out ones that interleave without a common stride.
constexpr int64_t max_sorting_work = int64_t{1} << 22;

[[noreturn]] void throw_overlap(int64_t offset) {
  throw Error(Code::illegal_view, fmt::format("the FALLS overlap at offset {}", offset));
}

// Puts members that are each ascending into ascending order. Members whose spans are apart are only
// sorted. Ones that interleave are emitted block by block or, if they all have one stride, as many
// blocks as they have in common at once.
class MemberSorter {
 public:
  // `origin` is where offset 0 lies in the outermost set, for messages.
  MemberSorter(int64_t origin, int64_t& work) : origin_(origin), work_(work) {}

  void add(const FallsSet& set) {
    for (const Falls& falls : set.members()) {
      if (++work_ > max_sorting_work) {
        throw Error(Code::limit, "the FALLS interleave too irregularly; nest them instead");
      }
      waiting_.emplace(falls.lower(), falls);
    }
  }

  FallsSet finish() {
    while (!waiting_.empty()) {
      const Falls falls = waiting_.begin()->second;
      if (falls.lower() < end_) throw_overlap(origin_ + falls.lower());
      const auto second = std::next(waiting_.begin());
      const int64_t next_lower = second == waiting_.end() ? max_offset : second->first;
      const int64_t blocks_before =
          next_lower >= falls.upper() ? falls.count : falls.block_reaching(next_lower);
      if (falls.count > 1 && blocks_before <= 1 && take_common_blocks(falls.stride)) continue;
      waiting_.erase(waiting_.begin());
      if (blocks_before == 0 && falls.nested()) {
        add(blocks(falls, 1, falls.count - 1));
        for (Falls inner : falls.inner.members()) {
          inner.left += falls.left;
          add(FallsSet({inner}));
        }
      } else {
        const int64_t taken = std::max<int64_t>(blocks_before, 1);
        emit(blocks(falls, 0, taken));
        add(blocks(falls, taken, falls.count - taken));
      }
    }
    return out_.finish();
  }

 private:
  static FallsSet blocks(const Falls& falls, int64_t first, int64_t count) {
    FallsBuilder builder;
    builder.add_blocks(falls, 0, first, count);
    return builder.finish();
  }

  void emit(const FallsSet& set) {
    out_.add_nested(0, set, 0, 1);
    end_ = set.upper();
  }

  // If all members that start within one stride have that stride, nests them in one FALLS.
  bool take_common_blocks(int64_t stride) {
    const int64_t start = waiting_.begin()->first;
    const auto last = waiting_.lower_bound(start + stride);
    int64_t count = ((last == waiting_.end() ? max_offset : last->first) - start) / stride;
    for (auto it = waiting_.begin(); it != last; ++it) {
      const Falls& falls = it->second;
      if (falls.stride != stride || falls.left + falls.block_upper() > start + stride) return false;
      count = std::min(count, falls.count);
    }
    if (count < 2) return false;
    std::vector<Falls> group;
    for (auto it = waiting_.begin(); it != last; ++it) group.push_back(it->second);
    waiting_.erase(waiting_.begin(), last);
    MemberSorter block(origin_, work_);
    for (const Falls& falls : group) {
      block.add(blocks(falls, 0, 1));
      add(blocks(falls, count, falls.count - count));
    }
    emit(block.finish().repeated(0, stride, count));
    return true;
  }

  int64_t origin_;
  int64_t& work_;
  std::multimap<int64_t, Falls> waiting_;
  FallsBuilder out_;
  int64_t end_ = 0;
};

[[noreturn]] void throw_invalid(const Pitfalls& family, const char* cause) {
  throw Error(Code::invalid_argument,
              fmt::format("FALLS ({},{},{},{},{},{}): {}", family.left, family.right, family.stride,
                          family.count, family.distance, family.processes, cause));
}

int64_t count_elements(const std::vector<Pitfalls>& set, int depth) {
  if (depth > FallsSet::max_depth) {
    throw Error(Code::limit, fmt::format("FALLS nest more than {} deep", FallsSet::max_depth));
  }
  int64_t agreed = 0;
  for (const Pitfalls& family : set) {
    if (family.processes < 1) throw_invalid(family, "it needs at least one process");
    const int64_t count = checked_mul(family.processes, count_elements(family.inner, depth + 1));
    if (agreed != 0 && count != agreed) {
      throw_invalid(family, "its number of processes differs from that of the one before");
    }
    agreed = count;
  }
  return std::max<int64_t>(agreed, 1);
}

FallsSet element_at(const std::vector<Pitfalls>& set, int64_t index, int64_t elements,
                    int64_t origin, int64_t& work) {
  MemberSorter members(origin, work);
  for (const Pitfalls& family : set) {
    if (family.left < 0 || family.stride < 0 || family.count < 0 || family.distance < 0) {
      throw_invalid(family, "a field is negative");
    }
    if (family.right < family.left) throw_invalid(family, "it ends before it starts");
    const int64_t inner_elements = elements / family.processes;
    const int64_t left =
        checked_add(family.left, checked_mul(index / inner_elements, family.distance));
    const int64_t length = checked_add(family.right - family.left, 1);
    const int64_t start = checked_add(origin, left);
    const FallsSet block = family.inner.empty() ? FallsSet::segment(0, length)
                                                : element_at(family.inner, index % inner_elements,
                                                             inner_elements, start, work);
    if (block.upper() > length) throw_invalid(family, "an inner FALLS leaves the block");
    if (family.count > 1 && family.stride < length)
      throw_overlap(checked_add(start, family.stride));
    members.add(block.repeated(left, family.stride, family.count));
  }
  return members.finish();
}

}  // namespace

int64_t element_count(const std::vector<Pitfalls>& set) {
  return count_elements(set, 0);
}

FallsSet element(const std::vector<Pitfalls>& set, int64_t index) {
  const int64_t elements = element_count(set);
  if (index < 0 || index >= elements) {
    throw Error(Code::invalid_argument,
                fmt::format("there is no element {} in a partition into {}", index, elements));
  }
  int64_t work = 0;
  return element_at(set, index, elements, 0, work);
}

}  // namespace clf
