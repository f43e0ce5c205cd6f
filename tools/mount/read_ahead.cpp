#include "tools/mount/read_ahead.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <latch>

namespace clf {
namespace {

constexpr int64_t block_size = int64_t{1} << 20;
constexpr int64_t max_distance = 2 * block_size;
// A program that jumps about reads a few adjacent pieces too.
constexpr int64_t min_run = int64_t{256} << 10;
constexpr int max_buffers = 128;
// Bounds how long writes go unseen that another client has not announced.
constexpr std::chrono::seconds block_lifetime{1};

// Bounds the total memory of all readers, and saves faulting it in for each block.
class BufferPool {
 public:
  using Storage = std::array<std::byte, block_size>;
  struct Release {
    void operator()(Storage* storage) const {
      BufferPool& pool = instance();
      const MutexLock lock(pool.mutex_);
      pool.idle_.emplace_back(storage);
    }
  };
  using Lease = std::unique_ptr<Storage, Release>;

  static BufferPool& instance() {
    static BufferPool pool;
    return pool;
  }

  // Null if all are in use.
  Lease take() {
    const MutexLock lock(mutex_);
    if (idle_.empty()) {
      if (made_ == max_buffers) return nullptr;
      idle_.push_back(std::make_unique_for_overwrite<Storage>());
      ++made_;
    }
    Lease lease(idle_.back().release());
    idle_.pop_back();
    return lease;
  }

 private:
  Mutex mutex_;
  std::vector<std::unique_ptr<Storage>> idle_ GUARDED_BY(mutex_);
  int made_ GUARDED_BY(mutex_) = 0;
};

}  // namespace

struct ReadAhead::Block {
  int64_t offset = 0;
  BufferPool::Lease bytes;
  int64_t length = 0;  // Valid once `fetched` is open.
  std::latch fetched{1};
  std::chrono::steady_clock::time_point expires = std::chrono::steady_clock::now() + block_lifetime;

  int64_t end() const { return offset + block_size; }
};

ReadAhead::Found ReadAhead::find(Range read, uint64_t generation) {
  Found found{{}, advance(read, generation)};
  int64_t next = read.lower;
  for (const auto& block : found.blocks) {
    block->fetched.wait();
    const int64_t end = std::min(read.upper, block->offset + block->length);
    if (next < block->offset || end <= next) break;
    found.pieces.emplace_back(block->bytes->data() + (next - block->offset), end - next);
    next = end;
  }
  // The file may have grown since, so only the servers can say that a read is short.
  return next == read.upper ? found : Found();
}

std::vector<std::shared_ptr<ReadAhead::Block>> ReadAhead::advance(Range read, uint64_t generation) {
  const MutexLock lock(mutex_);
  if (read.lower != run_.upper || generation != generation_) {
    run_.lower = read.lower;
    generation_ = generation;
    at_end_ = false;
    blocks_.clear();
  }
  run_.upper = read.upper;
  if (!blocks_.empty() && blocks_.front()->expires <= std::chrono::steady_clock::now())
    blocks_.clear();
  std::vector<std::shared_ptr<Block>> touched;
  for (const auto& block : blocks_) {
    if (block->offset < read.upper) touched.push_back(block);
  }
  while (!blocks_.empty() && blocks_.front()->end() <= read.upper) blocks_.pop_front();
  // A single read says nothing of the next, however long it is.
  continued_ = run_.lower != read.lower;
  return touched;
}

std::shared_ptr<ReadAhead::Block> ReadAhead::claim() {
  const MutexLock lock(mutex_);
  if (at_end_ || !continued_ || run_.length() < min_run) return nullptr;
  const int64_t offset =
      blocks_.empty() ? run_.upper / block_size * block_size : blocks_.back()->end();
  if (offset >= run_.upper + max_distance) return nullptr;
  auto block = std::make_shared<Block>();
  block->offset = offset;
  block->bytes = BufferPool::instance().take();
  if (!block->bytes) return nullptr;
  return blocks_.emplace_back(std::move(block));
}

void ReadAhead::fetch(File& file) {
  while (const auto block = claim()) {
    try {
      block->length = file.read(file.whole(), block->offset,
                                Memory::contiguous(block->bytes->data(), block_size));
    } catch (const std::exception&) {
      block->length = 0;
    }
    block->fetched.count_down();
    if (block->length == block_size) continue;
    const MutexLock lock(mutex_);
    at_end_ = true;
  }
}

}  // namespace clf
