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

}  // namespace

Log::Log(const Group& group, MpiFile& file, PageCache& cache, Rows& rows, const VpRange& vp_range,
         int64_t data_end, std::vector<Superblock> superblocks)
    : group_(group),
      file_(file),
      cache_(cache),
      rows_(rows),
      vp_range_(vp_range),
      inherited_end_(data_end),
      written_end_(data_end) {
  // After an update that divided the VPs differently, several sections may list one superblock.
  std::ranges::sort(superblocks, {}, [](const Superblock& each) { return each.span.offset; });
  for (Superblock& each : superblocks) {
    if (!superblocks_.empty() && each.span.offset < superblocks_.back().span.end()) {
      const Span& last = superblocks_.back().span;
      require(each.span.offset == last.offset && each.span.length == last.length,
              "superblocks overlap");
      continue;
    }
    bool needed = false;
    for_each_own_run(each.directory, vp_range_, [&](const Run& run, int64_t) {
      if (ends_.empty()) ends_.resize(vp_range_.count);
      needed = true;
      extend_streams(run);
      lowest_ = std::min(lowest_, run.position);
    });
    if (needed) superblocks_.push_back(std::move(each));
  }
  check_count(superblocks_.size());
}

void Log::start_run(const Run& run) {
  lowest_ = std::min(lowest_, run.position);
  // A VP that goes on writing lengthens its block.
  if (run_.count == 1 && run.count == 1 && run.first_vp == run_.first_vp &&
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

void Log::append(int64_t vp, int64_t position, ByteSpan bytes) {
  if (!tail_) {
    ends_.resize(vp_range_.count);
    tail_ = std::make_unique_for_overwrite<std::byte[]>(superblock_size);
    room_ = superblock_size;
  }
  while (!bytes.empty()) {
    if (room_ == 0) write_tail(next_slot_offset());
    const ByteSpan part = at_most(bytes, room_);
    std::memcpy(add_blocks({vp, 1, position, std::ssize(part)}), part.data(), part.size());
    position += std::ssize(part);
    bytes = bytes.subspan(part.size());
  }
}

// The rows cannot have grown since any rank's first block, so all ranks find the same base.
int64_t Log::next_slot_offset() {
  const int64_t taken = std::max(inherited_end_, rows_.segments().end_in_file());
  const int64_t base = (taken + superblock_size - 1) / superblock_size;
  return (base + slots_taken_++ * group_.size() + group_.rank()) * superblock_size;
}

void Log::write_tail(int64_t file_offset) {
  if (filled_ == 0) return;
  check_count(superblocks_.size());
  end_run();
  const ByteSpan bytes(tail_.get(), filled_);
  const ByteSpan directory = tail_directory();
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
  std::vector<ByteSpan> directories;
  directories.reserve(superblocks_.size() + 1);
  for (const Superblock& each : superblocks_) directories.emplace_back(each.directory);
  directories.push_back(tail_directory());
  index_.emplace(vp_range_, directories);
}

ByteSpan Log::bytes_below(int64_t vp, int64_t position, Extent next) {
  const ByteSpan below = position < rows_.length() ? rows_.bytes_at(vp, position) : zeros;
  return next.length == 0 ? below : at_most(below, next.position - position);
}

Log::Blocks Log::blocks_at(int64_t vp, int64_t position, int64_t most) {
  const ByteSpan first = bytes_at(vp, position);
  const Extent extent = index_ ? index_->find(vp, position) : Extent{};
  if (extent.position != position || extent.length != first.size() ||
      extent.superblock == superblocks_.size()) {
    return {first};
  }
  const Span& span = superblocks_[extent.superblock].span;
  const ByteSpan window =
      cache_.at(span, span.offset + static_cast<int64_t>(extent.at), Prefetch::yes);
  return {first,
          index_->count_adjacent(vp, std::min(most, std::ssize(window) / std::ssize(first)))};
}

void Log::prefetch(int64_t first, std::span<const uint16_t> picked) const {
  if (empty()) return;
  for (const int64_t i : picked) __builtin_prefetch(&ends_[first + i]);
  if (!index_) return;
  for (const int64_t i : picked) index_->prefetch_member(first + i);
  for (const int64_t i : picked) index_->prefetch_link(first + i);
}

}  // namespace clf::streams
