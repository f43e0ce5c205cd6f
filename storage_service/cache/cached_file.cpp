#include "storage_service/cache/cached_file.hpp"

#include <algorithm>
#include <cstring>

#include "base/error_context.hpp"
#include "base/ids.hpp"
#include "falls_core/builder.hpp"
#include "storage_service/access/range_locks.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/file_servers.hpp"
#include "storage_service/view_io/subfile_io.hpp"

namespace clf {
namespace {

constexpr int64_t block_size = cache_block_size;

// The numbers of the blocks that hold `bytes`.
Range blocks_of(Range bytes) {
  return {bytes.lower / block_size, (bytes.upper - 1) / block_size + 1};
}

Range part_in(int64_t block, Range bytes) {
  return {std::max(bytes.lower, block * block_size),
          std::min(bytes.upper, (block + 1) * block_size)};
}

}  // namespace

// The blocks that are valid for one set of versions.
class CachedFile::Generation {
 public:
  Generation(CacheResources& resources, const AttachRequest& request)
      : resources_(resources),

        path_(request.ticket.path),
        // It does not wait for a server to restart, since its clients can bypass the cache.
        servers_(
            [&resources] {
              return reach_manager(resources.links, resources.config_path)
                  ->call(ListServersRequest{});
            },
            Subfiles(
                resources.links, request.ticket, resources.config.transport,
                [&resources](uint64_t file) {
                  return reach_manager(resources.links, resources.config_path)
                      ->call(FileUsageRequest{{}, file});
                },
                request.versions),
            true, {}),
        own_blocks_(resources.index * block_size, FallsSet::segment(0, block_size),
                    std::ssize(request.managers) * block_size),
        rotation_{.rank = resources.index,
                  .members = std::vector<int32_t>(request.versions.size(), 1)},
        locks_(resources.config.timeout) {}
  ~Generation() { resources_.blocks.erase_generation(id_); }

  // Calls read() or write() for each batch with its blocks locked, so that none is fetched twice.
  template <typename Byte>
  void in_batches(int64_t offset, std::span<Byte> data, void (Generation::*serve)(Range, Byte*)) {
    for (Range bytes{offset, offset + std::ssize(data)}; bytes.length() > 0;) {
      const int64_t end = (bytes.lower / block_size + CacheResources::batch_blocks) * block_size;
      const Range part{bytes.lower, std::min(bytes.upper, end)};
      const RangeLocks::Guard guard(locks_, blocks_of(part), RangeLocks::Purpose::write, 0);
      Budget::Reservation turn(resources_.batches);
      turn.acquire(1);
      (this->*serve)(part, &data[part.lower - offset]);
      bytes.lower = part.upper;
    }
  }

  void read(Range bytes, std::byte* data) {
    const Range blocks = blocks_of(bytes);
    std::vector<BlockCache::Pin> pins;
    for (int64_t block = blocks.lower; block < blocks.upper; ++block) {
      pins.push_back(resources_.blocks.find(key(block)));
      ++(pins.back() ? resources_.hits : resources_.misses);
    }
    fetch_missing(blocks.lower, pins);
    for (int64_t block = blocks.lower; block < blocks.upper; ++block) {
      const Range part = part_in(block, bytes);
      std::memcpy(data + (part.lower - bytes.lower),
                  pins[block - blocks.lower]->data() + part.lower % block_size, part.length());
    }
  }

  // A block is out of the cache while it is written, since a failed write leaves it unknown. One
  // that is written in part and was not cached stays so.
  void write(Range bytes, const std::byte* data) {
    const Range blocks = blocks_of(bytes);
    std::vector<BlockCache::Pin> pins;
    for (int64_t block = blocks.lower; block < blocks.upper; ++block) {
      const bool whole = part_in(block, bytes).length() == block_size;
      pins.push_back(whole ? nullptr : resources_.blocks.find(key(block)));
      resources_.blocks.erase(key(block));
      if (whole) pins.back() = resources_.blocks.allocate();
    }
    transfer(write_subfiles, bytes.lower, Memory::contiguous(data, bytes.length()));
    for (int64_t block = blocks.lower; block < blocks.upper; ++block) {
      const BlockCache::Pin& pin = pins[block - blocks.lower];
      if (!pin) continue;
      const Range part = part_in(block, bytes);
      std::memcpy(pin->data() + part.lower % block_size, data + (part.lower - bytes.lower),
                  part.length());
      resources_.blocks.insert(key(block), pin);
    }
  }

 private:
  BlockCache::Key key(int64_t block) const { return {id_, block}; }

  // Reads or writes at the I/O servers. `offset` counts the bytes of this manager's blocks.
  template <typename Result>
  Result transfer(Result (&move)(const Subfiles&, const Access&), int64_t offset,
                  const Memory& memory) {
    return with_context("clf:" + path_, [&] {
      own_blocks_.checked_range(offset, memory.size());
      return servers_.with_relocation([&](const Subfiles& subfiles, const Retries& retries) {
        return move(subfiles,
                    {own_blocks_, offset, memory, retries.again() ? nullptr : &rotation_, id_});
      });
    });
  }

  // Fetches each run of missing blocks in one access.
  void fetch_missing(int64_t first_block, std::vector<BlockCache::Pin>& pins) {
    for (int64_t i = 0; i < std::ssize(pins); ++i) {
      const int64_t first = i;
      FallsBuilder places;
      for (; i < std::ssize(pins) && !pins[i]; ++i) {
        pins[i] = resources_.blocks.allocate();
        places.add_segment(reinterpret_cast<intptr_t>(pins[i]->data()), block_size);
      }
      if (i == first) continue;
      const Memory memory = Memory::at(nullptr, places.finish());
      const int64_t got = transfer(read_subfiles, (first_block + first) * block_size, memory);
      for (int64_t k = first; k < i; ++k) {
        const int64_t filled = std::clamp<int64_t>(got - (k - first) * block_size, 0, block_size);
        std::fill(pins[k]->begin() + filled, pins[k]->end(), std::byte{0});
        resources_.blocks.insert(key(first_block + k), pins[k]);
      }
    }
  }

  CacheResources& resources_;
  const uint64_t id_ = random_id();  // Also the owner of its writes.

  const std::string path_;
  FileServers servers_;
  ViewState own_blocks_;
  // A collective of one, which merges with nobody but makes manager i start with server i.
  const Collective rotation_;
  RangeLocks locks_;
};

std::shared_ptr<CachedFile::Generation> CachedFile::generation() {
  const MutexLock lock(mutex_);
  if (!generation_) throw Error(Code::stale, "the file is not attached");
  return generation_;
}

void CachedFile::start_over(const AttachRequest& request) {
  auto fresh = std::make_shared<Generation>(resources_, request);
  const MutexLock lock(mutex_);
  generation_.swap(fresh);
}

int64_t CachedFile::read(int64_t offset, std::span<std::byte> data) {
  generation()->in_batches(offset, data, &Generation::read);
  return std::ssize(data);
}

void CachedFile::write(int64_t offset, std::span<const std::byte> data) {
  generation()->in_batches(offset, data, &Generation::write);
}

}  // namespace clf
