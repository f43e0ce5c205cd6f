// A file that a program has opened through the mount. Writes go to the servers at once.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "storage_service/client/file.hpp"
#include "tools/mount/appender.hpp"
#include "tools/mount/read_ahead.hpp"

namespace clf {

// What all opens of one file share.
struct OpenNode {
  OpenNode(std::shared_ptr<Client> client, Ticket ticket, bool bypass);

  File file;  // Reaches the data after the name has gone. It has no hold: each open has its own.
  // The same for all opens, since most kernels do not keep cached and direct access in step.
  const bool bypasses_page_cache;
  // Rises after every change and at every open: what was read ahead before may be out of date.
  std::atomic<uint64_t> generation = 0;
  std::atomic<bool> warned_of_size = false;
  std::atomic<bool> warned_of_locks = false;
};

// Safe for any number of threads.
class FuseFile {
 public:
  struct Options {
    bool bypasses_page_cache = false;
    bool reads_ahead = false;
  };
  FuseFile(std::shared_ptr<Client> client, Ticket ticket, std::shared_ptr<OpenNode> node,
           Options options);

  uint64_t id() const { return file_.ticket().attributes.id; }
  std::string shown_path() const;
  bool bypasses_page_cache() const { return options_.bypasses_page_cache; }

  // Calls `deliver` with the bytes, which are fewer only at the end of the file.
  using Deliver = std::function<void(std::span<const std::span<std::byte>>)>;
  void read(Range range, const Deliver& deliver);
  // Call it after a read has been answered.
  void read_ahead() { ahead_.fetch(file_); }
  void write(int64_t offset, ByteSpan bytes);
  // Writes at the end of the file as the servers know it: see Appender. The kernel takes the end to
  // be at `presumed_offset`.
  void append(int64_t presumed_offset, ByteSpan bytes);
  // For a close: makes other mounts show this open's changes.
  void announce();
  void resize(int64_t size);
  // As fallocate(2) without flags.
  void allocate(Range range);
  void sync() { file_.sync(); }

  // As SEEK_DATA and SEEK_HOLE. Nothing stands for ENXIO.
  std::optional<int64_t> next_data(int64_t offset);
  std::optional<int64_t> next_hole(int64_t offset);

 private:
  template <typename Change>
  void change(Change action);

  std::shared_ptr<Client> client_;
  File file_;
  std::shared_ptr<OpenNode> node_;
  Options options_;
  ReadAhead ahead_;
  std::once_flag first_append_;
  std::unique_ptr<Appender> appender_;
  std::atomic<bool> unannounced_ = false;
  std::atomic<bool> warned_of_position_ = false;
};

}  // namespace clf
