#include "streams/log.hpp"

#include <array>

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
    for_each_block(each.directory, each.span.length, max_vps, [&](const Block& block, int64_t) {
      if (!share_.has(block.vp)) return;
      if (ends_.empty()) ends_.resize(share_.count);
      needed = true;
      note(block);
    });
    if (needed) superblocks_.push_back(std::move(each));
  }
  check_count(superblocks_.size());
}

void Log::append_slowly(int64_t vp, int64_t position, ByteView bytes) {
  if (!open_) {
    ends_.resize(share_.count);
    open_ = std::make_unique_for_overwrite<std::byte[]>(superblock_size);
    room_ = superblock_size;
  }
  while (!bytes.empty()) {
    if (room_ == 0) write_tail(next_place());
    if (directory_room_ < max_entry_size) {
      const size_t more = std::max<size_t>(directory_.size(), page_size);
      directory_.resize(directory_.size() + more);
      directory_room_ += more;
    }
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
  const ByteView bytes(open_.get(), filled_);
  const ByteView directory = open_directory();
  superblocks_.push_back({span_of(file_offset, bytes), {directory.begin(), directory.end()}});
  file_.write(file_offset, bytes);
  written_end_ = file_offset + filled_;
  filled_ = 0;
  room_ = superblock_size;
  directory_room_ = directory_.size();
  previous_ = {};
}

void Log::build_index() {
  const auto for_each_own = [&](const auto& visit) {
    for (size_t i = 0; i <= superblocks_.size(); ++i) {
      const bool open = i == superblocks_.size();
      for_each_block(open ? open_directory() : superblocks_[i].directory,
                     open ? filled_ : superblocks_[i].span.length, max_vps,
                     [&](const Block& block, int64_t at) {
                       if (share_.has(block.vp)) visit(block, i, at);
                     });
    }
  };
  std::vector<size_t> counts(share_.count);
  for_each_own([&](const Block& block, size_t, int64_t) { ++counts[block.vp - share_.first]; });
  index_.resize(share_.count);
  for (int64_t vp = 0; vp < share_.count; ++vp) index_[vp].reserve(counts[vp]);
  for_each_own([&](const Block& block, size_t i, int64_t at) { enter(block, i, at); });
}

void Log::enter(const Block& block, size_t superblock, int64_t at) {
  const auto make = [](int64_t from, int64_t to, size_t in, int64_t offset) {
    return Extent{from, in & 0x7fffff, static_cast<uint64_t>(offset) & 0xfffff,
                  static_cast<uint64_t>(to - from) & 0x1fffff};
  };
  const auto part = [&](const Extent& whole, int64_t from, int64_t to) {
    return make(from, to, whole.superblock, static_cast<int64_t>(whole.at) + from - whole.position);
  };
  const Extent added = make(block.position, block.position + block.length, superblock, at);
  std::vector<Extent>& extents = index_[block.vp - share_.first];
  if (extents.empty() || extents.back().end() <= added.position) return extents.push_back(added);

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

ByteView Log::bytes_at(int64_t vp, int64_t position) {
  int64_t unhidden = max_size;
  if (!empty()) {
    if (index_.empty()) build_index();
    const std::vector<Extent>& extents = index_[vp];
    const auto extent = std::ranges::upper_bound(extents, position, {}, &Extent::end);
    if (extent != extents.end() && extent->position <= position) {
      const int64_t at = static_cast<int64_t>(extent->at) + position - extent->position;
      const int64_t size = extent->end() - position;
      if (extent->superblock == superblocks_.size()) return {&open_[at], static_cast<size_t>(size)};
      const Span& span = superblocks_[extent->superblock].span;
      return at_most(cache_.at(span, span.offset + at, Prefetch::yes), size);
    }
    if (extent != extents.end()) unhidden = extent->position - position;
  }
  return at_most(position < rows_.length() ? rows_.bytes_at(vp, position) : zeros, unhidden);
}

}  // namespace clf::streams
