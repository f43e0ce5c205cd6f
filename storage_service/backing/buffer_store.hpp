// The buffers on an I/O server's disk: one local file for its subfile of each buffered file.
//
//   buffer/format             "clf buffer 1", the version of this arrangement
//   buffer/ID.INDEX.BOOT      written under that boot of the host, and worthless under any other
//   buffer/ID.INDEX.synced    durable, and never written again
//   buffer/ID.INDEX.drained   empty; the subfile is in the drain target, whatever else is here
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "storage_service/backing/drained_copies.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

// Safe for any number of threads, if one at a time works on each buffer.
class BufferStore {
 public:
  struct Found {
    std::shared_ptr<DiskFile> file;  // Null if it is drained or lost.
    bool synced = false;
    bool drained = false;
  };

  // `directory` is the server's. Nothing is made there before the first call.
  BufferStore(Disk& disk, const std::string& directory);

  std::shared_ptr<DiskFile> create(SubfileId id);
  Found find(SubfileId id);
  void note_synced(SubfileId id);
  void sync_names();
  // Moves the buffer among the drained copies.
  void note_drained(SubfileId id, const Found& buffer, const StripeSet& stripes);
  void remove(SubfileId id);

  // Whether a buffer may grow by that much. It evicts drained copies to make room.
  bool make_room(int64_t bytes);
  DrainedCopies& copies() { return copies_; }

 private:
  void prepare();
  std::string path(SubfileId id, std::string_view suffix);

  Disk& disk_;
  const std::string parent_;
  const std::string directory_;
  const std::string boot_;
  std::atomic<bool> prepared_ = false;
  Mutex preparing_;
  std::atomic<int64_t> room_ = 0;  // What may be written before the disk is asked again.
  DrainedCopies copies_;
};

}  // namespace clf
