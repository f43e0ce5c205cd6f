#include "storage_service/client/data_copy.hpp"

#include <algorithm>
#include <cstring>
#include <deque>

#include "base/mutex.hpp"
#include "base/page_aligned.hpp"
#include "base/parallel.hpp"
#include "falls_core/unite.hpp"

namespace clf {
namespace {

constexpr int64_t zero_block_size = int64_t{64} << 10;
constexpr int64_t survey_size = int64_t{1} << 30;
constexpr int64_t max_piece_size = int64_t{8} << 20;
constexpr int64_t max_threads = 8;

// As few default stripe units as keep all servers busy, so that a piece stays in the processor's
// cache between the read and the write.
int64_t piece_size(const DataCopy& copy) {
  const int64_t units = copy.in_order ? copy.servers : copy.servers / max_threads + 1;
  return std::min(units * default_stripe_unit, max_piece_size);
}

// Enough threads to keep all servers busy, and one more for the other end of the copy.
size_t thread_count(const DataCopy& copy) {
  if (copy.in_order) return 1;
  const int64_t piece = piece_size(copy);
  return std::min(
      {copy.servers * default_stripe_unit / piece + 1, max_threads, copy.size / piece + 1});
}

// Hands out the stored bytes in ascending pieces, to any number of threads.
class Pieces {
 public:
  using Survey = std::function<std::vector<Range>(Range)>;

  Pieces(const DataCopy& copy, Survey survey)
      : copy_(copy), survey_(std::move(survey)), piece_size_(piece_size(copy)), end_(copy.size) {}

  std::optional<Range> next() {
    const MutexLock lock(mutex_);
    while (ahead_.empty() && surveyed_ < end_) survey_further();
    if (ahead_.empty() || ahead_.front().lower >= end_) return std::nullopt;
    Range& rest = ahead_.front();
    const Range piece{rest.lower,
                      std::min(rest.upper, (rest.lower / piece_size_ + 1) * piece_size_)};
    rest.lower = piece.upper;
    if (rest.length() == 0) ahead_.pop_front();
    reach(piece.lower);
    return piece;
  }

  // No piece from there on is handed out.
  void end_at(int64_t offset) {
    const MutexLock lock(mutex_);
    end_ = std::min(end_, offset);
  }

  // Calls visit(piece, room) for each, with `buffers` times its length of room. Returns the end.
  int64_t for_each(int64_t buffers, const std::function<void(Range, std::byte*)>& visit) {
    std::vector<PageAligned<std::byte>> rooms(thread_count(copy_));
    repeat_in_parallel(rooms.size(), [&](size_t thread) {
      const std::optional<Range> piece = next();
      if (!piece) return false;
      rooms[thread].resize(buffers * std::min(piece_size_, copy_.size));
      visit(*piece, rooms[thread].data());
      return true;
    });
    const MutexLock lock(mutex_);
    reach(end_);
    return end_;
  }

 private:
  void survey_further() REQUIRES(mutex_) {
    reach(surveyed_);
    const Range range{surveyed_, std::min(end_, surveyed_ + survey_size)};
    surveyed_ = range.upper;
    for (const Range& stored : copy_.sparse ? survey_(range) : std::vector{range}) {
      if (stored.length() > 0) ahead_.push_back(stored);
    }
  }

  void reach(int64_t offset) REQUIRES(mutex_) {
    if (offset <= reached_) return;
    reached_ = offset;
    if (copy_.progress) copy_.progress(offset);
  }

  const DataCopy& copy_;
  Survey survey_;
  int64_t piece_size_;

  Mutex mutex_;
  int64_t end_ GUARDED_BY(mutex_);
  int64_t surveyed_ GUARDED_BY(mutex_) = 0;
  int64_t reached_ GUARDED_BY(mutex_) = -1;
  std::deque<Range> ahead_ GUARDED_BY(mutex_);
};

bool all_zeros(ByteSpan bytes) {
  return bytes[0] == std::byte{0} &&
         std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

void write_all_but_zeros(DataSink& sink, int64_t offset, ByteSpan bytes) {
  int64_t start = 0;
  const auto write_up_to = [&](int64_t end) {
    if (end > start) sink.write(offset + start, bytes.subspan(start, end - start));
  };
  for (int64_t at = 0, end = 0; at < std::ssize(bytes); at = end) {
    end = std::min(at + zero_block_size - (offset + at) % zero_block_size, std::ssize(bytes));
    if (!all_zeros(bytes.subspan(at, end - at))) continue;
    write_up_to(at);
    start = end;
  }
  write_up_to(std::ssize(bytes));
}

}  // namespace

std::vector<Range> FileData::stored_ranges(Range range) {
  return file_.stored_ranges(range);
}

int64_t FileData::read(int64_t offset, std::span<std::byte> buffer) {
  return file_.read(file_.whole(), offset, Memory::contiguous(buffer.data(), std::ssize(buffer)));
}

void FileData::write(int64_t offset, ByteSpan bytes) {
  file_.write(file_.whole(), offset, Memory::contiguous(bytes.data(), std::ssize(bytes)));
}

int64_t copy_data(DataSource& source, DataSink& sink, const DataCopy& copy) {
  Pieces pieces(copy, [&](Range range) { return source.stored_ranges(range); });
  return pieces.for_each(1, [&](Range piece, std::byte* room) {
    const int64_t count = source.read(piece.lower, std::span(room, piece.length()));
    if (count < piece.length()) pieces.end_at(piece.lower + count);
    const ByteSpan bytes(room, count);
    copy.sparse ? write_all_but_zeros(sink, piece.lower, bytes) : sink.write(piece.lower, bytes);
  });
}

std::optional<int64_t> first_difference(DataSource& one, DataSource& other, const DataCopy& copy) {
  Pieces pieces(copy, [&](Range range) {
    std::vector<Range> stored = one.stored_ranges(range);
    std::ranges::copy(other.stored_ranges(range), std::back_inserter(stored));
    return joined(std::move(stored));
  });
  const int64_t end = pieces.for_each(2, [&](Range piece, std::byte* room) {
    std::byte* const second = room + piece.length();
    int64_t same = std::min(one.read(piece.lower, std::span(room, piece.length())),
                            other.read(piece.lower, std::span(second, piece.length())));
    if (std::memcmp(room, second, same) != 0)
      same = std::mismatch(room, room + same, second).first - room;
    if (same < piece.length()) pieces.end_at(piece.lower + same);
  });
  return end < copy.size ? std::optional(end) : std::nullopt;
}

}  // namespace clf
