#include "streams/log.hpp"

#include <array>
#include <utility>

namespace clf::streams {
namespace {

constexpr size_t most_superblocks = (1 << 23) - 1;
constexpr std::array<std::byte, page_size> zeros{};

void check_count(size_t superblocks) {
  if (superblocks < most_superblocks) return;
  fail(Code::no_memory, "one rank cannot hold more than 2^23 superblocks; use more ranks");
}

ByteView at_most(ByteView bytes, int64_t size) {
  return bytes.first(std::min(std::ssize(bytes), size));
}

}  // namespace

template <typename Visit>
void Log::for_each_own_block(ByteView directory, const Visit& visit) const {
  for_each_run(directory, max_vps, [&](const Run& run, int64_t at) {
    const int64_t first = run.first_vp - share_.first;
    const int64_t end = std::min(first + run.count, share_.count);
    for (int64_t vp = std::max<int64_t>(first, 0); vp < end; ++vp) {
      visit(vp, run.position, run.length, at + (vp - first) * run.length);
    }
  });
}

Log::Log(const Group& group, MpiFile& file, PageCache& cache, Rows& rows, const Share& share,
         int64_t data_end, std::vector<Superblock> superblocks)
    : group_(group),
      file_(file),
      cache_(cache),
      rows_(rows),
      share_(share),
      inherited_end_(data_end),
      written_end_(data_end) {
  // After an update with other shares, several sections may list one superblock.
  std::ranges::sort(superblocks, {}, [](const Superblock& each) { return each.span.offset; });
  for (Superblock& each : superblocks) {
    if (!superblocks_.empty() && each.span.offset < superblocks_.back().span.end()) {
      const Span& last = superblocks_.back().span;
      require(each.span.offset == last.offset && each.span.length == last.length,
              "superblocks overlap");
      continue;
    }
    bool needed = false;
    for_each_own_block(each.directory, [&](int64_t vp, int64_t position, int64_t length, int64_t) {
      if (ends_.empty()) ends_.resize(share_.count);
      needed = true;
      ends_[vp] = std::max(ends_[vp], position + length);
      lowest_ = std::min(lowest_, position);
    });
    if (needed) superblocks_.push_back(std::move(each));
  }
  check_count(superblocks_.size());
}

void Log::start_run(const Run& run) {
  lowest_ = std::min(lowest_, run.position);
  // A VP that goes on writing lengthens its block.
  if (run_.count == 1 && run.first_vp == run_.first_vp &&
      run.position == run_.position + run_.length) {
    run_.length += run.length;
    return;
  }
  end_run();
  run_ = run;
}

void Log::end_run() {
  if (run_.count == 0) return;
  if (directory_.size() < directory_size_ + max_entry_size) {
    directory_.resize(2 * directory_.size() + page_size);
  }
  directory_size_ = put_entry(&directory_[directory_size_], previous_, run_) - directory_.data();
  previous_ = std::exchange(run_, {});
}

void Log::append_in_parts(int64_t vp, int64_t position, ByteView bytes) {
  if (!open_) {
    ends_.resize(share_.count);
    open_ = std::make_unique_for_overwrite<std::byte[]>(superblock_size);
    room_ = superblock_size;
  }
  while (!bytes.empty()) {
    if (room_ == 0) write_tail(next_place());
    const ByteView part = at_most(bytes, room_);
    add_block(vp, position, part);
    position += std::ssize(part);
    bytes = bytes.subspan(part.size());
  }
}

// The rows cannot have grown since any rank's first block, so all ranks find the same base.
int64_t Log::next_place() {
  const int64_t taken = std::max(inherited_end_, rows_.segments().end_in_file());
  const int64_t base = (taken + superblock_size - 1) / superblock_size;
  return (base + places_taken_++ * group_.size() + group_.rank()) * superblock_size;
}

void Log::write_tail(int64_t file_offset) {
  if (filled_ == 0) return;
  check_count(superblocks_.size());
  end_run();
  const ByteView bytes(open_.get(), filled_);
  const ByteView directory = open_directory();
  superblocks_.push_back({span_of(file_offset, bytes), {directory.begin(), directory.end()}});
  file_.write(file_offset, bytes);
  written_end_ = file_offset + filled_;
  filled_ = 0;
  room_ = superblock_size;
  directory_size_ = 0;
  previous_ = {};
}

void Log::build_index() {
  end_run();
  const auto directory_of = [&](size_t superblock) -> ByteView {
    return superblock < superblocks_.size() ? superblocks_[superblock].directory : open_directory();
  };
  std::vector<size_t> counts(share_.count);
  for (size_t i = 0; i <= superblocks_.size(); ++i) {
    for_each_own_block(directory_of(i), [&](int64_t vp, auto...) { ++counts[vp]; });
  }
  index_.resize(share_.count);
  for (int64_t vp = 0; vp < share_.count; ++vp) index_[vp].in_order.reserve(counts[vp]);
  for (size_t i = 0; i <= superblocks_.size(); ++i) {
    for_each_own_block(directory_of(i), [&](int64_t vp, int64_t from, int64_t length, int64_t at) {
      enter(vp, extent_of(from, from + length, i, at));
    });
  }
}

void Log::enter(int64_t vp, const Extent& added) {
  std::vector<Extent>& extents = index_[vp].in_order;
  if (extents.empty() || extents.back().end() <= added.position) return extents.push_back(added);

  const auto part = [&](const Extent& whole, int64_t from, int64_t to) {
    return extent_of(from, to, whole.superblock,
                     static_cast<int64_t>(whole.at) + from - whole.position);
  };
  const auto first = std::ranges::upper_bound(extents, added.position, {}, &Extent::end);
  const auto last = std::ranges::lower_bound(extents, added.end(), {}, &Extent::position);
  std::array<Extent, 3> parts{};
  auto end = parts.begin();
  if (first != last && first->position < added.position) {
    *end++ = part(*first, first->position, added.position);
  }
  *end++ = added;
  if (first != last && last[-1].end() > added.end()) {
    *end++ = part(last[-1], added.end(), last[-1].end());
  }
  // Only the difference in number moves the extents that follow.
  const auto reused = parts.begin() + std::min(last - first, end - parts.begin());
  extents.insert(extents.erase(std::copy(parts.begin(), reused, first), last), reused, end);
}

const Log::Extent* Log::find(int64_t vp, int64_t position) {
  if (empty()) return nullptr;
  if (index_.empty()) build_index();
  auto& [extents, latest] = index_[vp];
  for (const size_t guess : {latest + 1, latest}) {
    if (guess < extents.size() && extents[guess].position <= position &&
        position < extents[guess].end()) {
      return &extents[latest = guess];
    }
  }
  latest = std::ranges::upper_bound(extents, position, {}, &Extent::end) - extents.begin();
  return latest < extents.size() ? &extents[latest] : nullptr;
}

ByteView Log::bytes_at(int64_t vp, int64_t position) {
  const Extent* const extent = find(vp, position);
  if (extent == nullptr || position < extent->position) {
    const ByteView below = position < rows_.length() ? rows_.bytes_at(vp, position) : zeros;
    return extent == nullptr ? below : at_most(below, extent->position - position);
  }
  const int64_t at = static_cast<int64_t>(extent->at) + position - extent->position;
  const int64_t size = extent->end() - position;
  if (extent->superblock == superblocks_.size()) return {&open_[at], static_cast<size_t>(size)};
  const Span& span = superblocks_[extent->superblock].span;
  return at_most(cache_.at(span, span.offset + at, Prefetch::yes), size);
}

}  // namespace clf::streams
