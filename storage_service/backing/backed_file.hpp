// A server's subfile of a real file. Its bytes are in a buffer until that is drained, if it has
// one, and otherwise in the real file.
//
// A buffer is *sealed* by a sync or by the start of its drain. A change after that, or one that
// finds the disk full, first finishes the drain and then goes to the real file. So bytes move in
// one direction only, and no record is needed of which are where.
#pragma once

#include <string>

#include "base/fair_shared_mutex.hpp"
#include "storage_service/access/counters.hpp"
#include "storage_service/backing/buffer_store.hpp"
#include "storage_service/backing/real_stripes.hpp"

namespace clf {

// A change throws Code::in_progress if the drain that it needs takes more than one slice.
class BackedFile final : public StripesFile {
 public:
  BackedFile(const StripeSet& stripes, BufferStore& store, IoCounters& counters)
      : stripes_(stripes), store_(store), counters_(counters), real_(stripes) {}

  RealStripes& real() { return real_; }
  // After a failed drain the real file is closed, and another may get its inode. Then this one
  // stands only for the file with its buffer.
  bool stands_for(uint64_t buffer) const {
    const uint64_t own = stalled_buffer_;
    return own == 0 || own == buffer;
  }

  int64_t read(int64_t offset, std::span<std::byte> data) override;
  void write(int64_t offset, std::span<const std::byte> data) override;
  State state() override;
  void sync() override;
  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) override;
  void refresh(int64_t offset, int64_t size) override;

  // These three leave the real file alone while there is a buffer.
  void flush();
  void refresh_size();
  // As SettleRealRequest.
  void settle(const RealSize& size);

  void create_buffer(SubfileId id);
  // Takes up a buffer that an earlier server may have left. False if there is no trace of it.
  bool load_buffer(SubfileId id);
  // Makes every later call fail with that cause.
  void note_loss(const std::string& cause);
  BufferProgress drain_slice();
  // As DropBufferRequest.
  void drop_buffer(const std::optional<RealIdentity>& identity);

 private:
  // Throws after a loss. The caller holds `mutex_`.
  DiskFile& holder();
  // Calls change(the buffer) unless that is sealed or full. False if there is no buffer any more.
  template <typename Change>
  bool change_buffer(int64_t growth, Change change);
  void sync_direct_writes();
  void check_buffer(void (DiskFile::*check)());

  const StripeSet stripes_;
  BufferStore& store_;
  IoCounters& counters_;
  RealStripes real_;
  std::atomic<uint64_t> stalled_buffer_ = 0;
  std::atomic<bool> changed_direct_ = false;  // The real file has had a change that no buffer has.

  // Whoever changes the fields below holds `transition_` throughout, and `mutex_` for the change.
  // Reads and writes hold `mutex_` shared.
  Mutex transition_;
  FairSharedMutex mutex_;
  SubfileId buffer_id_;
  BufferStore::Found buffer_;
  bool sealed_ = false;
  std::string loss_;
  CopyProgress drained_ GUARDED_BY(transition_);
  bool trace_is_durable_ GUARDED_BY(transition_) = false;
};

}  // namespace clf
