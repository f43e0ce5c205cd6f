// One server's stripes of a real file, as if they were a file of their own.
#pragma once

#include <atomic>
#include <compare>
#include <memory>
#include <optional>
#include <set>
#include <string>

#include "base/error.hpp"
#include "base/mutex.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/protocol/real_requests.hpp"

namespace clf {

// Which stripes of which file, in this host's numbers.
struct StripeSet {
  uint64_t device = 0;
  uint64_t inode = 0;
  int64_t unit = 0;
  int64_t factor = 0;
  int64_t index = 0;

  auto operator<=>(const StripeSet&) const = default;

  int64_t file_offset(int64_t subfile_offset) const;
  // How many bytes of these stripes lie before the file offset.
  int64_t bytes_before(int64_t offset) const;
};

// What can be done only to the whole of a real file is refused.
class StripesFile : public DiskFile {
 public:
  void resize(int64_t /*size*/) final { refuse(); }
  void require_possible(int64_t /*size*/) final { refuse(); }
  void allocate(int64_t /*size*/) final { refuse(); }
  void sync_file_system() final { refuse(); }
  void set_modified(int64_t /*ns*/) final { refuse(); }

 private:
  static void refuse() { throw Error(Code::unsupported, "the request is not for real files"); }
};

// Nobody else in the service writes these stripes, so the host's cache of them is right even where
// the file system is only close-to-open consistent. What the program writes by other calls shows
// after reopen(), sync() and refresh().
class RealStripes final : public StripesFile {
 public:
  explicit RealStripes(const StripeSet& stripes) : stripes_(stripes) {}

  // Goes on through a descriptor that was opened just now. It must come before any other call.
  void reopen(Descriptor file, const std::string& path, uint64_t file_system, bool writable);
  // For a caller that will write again what has failed. Until reopen(), calls throw Code::stale
  // with that cause. Some file systems remember a failure for as long as the file is open.
  void close_after(const Error& cause);

  int64_t read(int64_t offset, std::span<std::byte> data) override;
  void write(int64_t offset, std::span<const std::byte> data) override;
  State state() override;
  void sync() override;
  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) override;
  void refresh(int64_t offset, int64_t size) override;

  // Does what closing the file would. After one failure it fails for good, as does sync(): a file
  // system reports lost writes only once.
  void flush();
  // Goes past the host's cache of the size.
  void refresh_size();
  State whole_state() { return current()->file->state(); }
  void resize_whole(const RealSize& size);

 private:
  struct Opened {
    int descriptor = -1;  // Belongs to `file`.
    std::unique_ptr<DiskFile> file;
    std::string path;
    bool coherent = false;
    bool writable = false;
    bool fuse = false;
    int32_t lustre_objects = 0;
  };

  std::shared_ptr<const Opened> current();
  void write_stripe(const Opened& opened, int64_t file_offset, std::span<const std::byte> data);
  void hand_over(const Opened& opened);
  void note_failure(const Error& failure);

  const StripeSet stripes_;
  std::atomic<bool> written_ = false;  // Since the last flush.
  Mutex mutex_;
  std::shared_ptr<const Opened> opened_ GUARDED_BY(mutex_);
  std::optional<Error> failure_ GUARDED_BY(mutex_);
  // Held from a call that can report lost writes until its failure is on record.
  Mutex reporting_;
  Mutex first_writes_;
  std::set<int64_t> written_objects_ GUARDED_BY(first_writes_);
};

}  // namespace clf
