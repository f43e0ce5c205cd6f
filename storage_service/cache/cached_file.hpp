// One manager's blocks of one file, one after the other, as if they were a subfile on a disk. Reads
// fetch what is missing from the I/O servers, and writes go through to them.
#pragma once

#include <atomic>
#include <memory>

#include "base/budget.hpp"
#include "base/mutex.hpp"
#include "storage_service/cache/block_cache.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

// What the files of a manager share.
struct CacheResources {
  // The most batches at once, and the blocks in each. They bound what is pinned and in transit.
  static constexpr int max_batches = 4;
  static constexpr int64_t batch_blocks = 8;

  CacheResources(std::string path, Config settings, int32_t own_index, int64_t capacity)
      : config_path(std::move(path)),
        config(std::move(settings)),
        index(own_index),
        blocks(capacity, peers) {}

  const std::string config_path;
  const Config config;
  const int32_t index;
  LinkPool links{read_key(config_path), config.timeout, config.transport_settings};
  Peers peers{links, index};
  BlockCache blocks;
  Budget batches{max_batches};
  std::atomic<int64_t> hits = 0;
  std::atomic<int64_t> misses = 0;
};

class CachedFile final : public DiskFile {
 public:
  explicit CachedFile(CacheResources& resources) : resources_(resources) {}

  // Forgets all blocks. No write may be under way, or its sieving could put back old bytes.
  void start_over(const AttachRequest& request);

  // The file has no end here: the client knows its size, and reads no further.
  int64_t read(int64_t offset, std::span<std::byte> data) override;
  void write(int64_t offset, std::span<const std::byte> data) override;
  State state() override { return {max_file_size, 0}; }

  // Clients send these to the I/O servers.
  void resize(int64_t /*size*/) override { refuse(); }
  void require_possible(int64_t /*size*/) override { refuse(); }
  void allocate(int64_t /*size*/) override { refuse(); }
  void sync() override { refuse(); }
  void sync_file_system() override { refuse(); }
  void set_modified(int64_t /*ns*/) override { refuse(); }
  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t /*offset*/) override { refuse(); }

 private:
  class Generation;

  [[noreturn]] static void refuse() {
    throw Error(Code::unsupported, "a cache manager only reads and writes");
  }
  std::shared_ptr<Generation> generation();

  CacheResources& resources_;
  Mutex mutex_;
  std::shared_ptr<Generation> generation_ GUARDED_BY(mutex_);
};

}  // namespace clf
