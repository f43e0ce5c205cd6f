// Every call that an I/O server makes to its file system, so that a test can fail or delay any.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "base/descriptor.hpp"

#include "base/error.hpp"

namespace clf {

// A directory's sync has failed. The next may succeed without writing what this one has failed to.
struct NamesInDoubt : Error {
  explicit NamesInDoubt(const Error& cause) : Error(cause) {}
};

// Safe for any number of threads. Failures throw Error.
class DiskFile {
 public:
  struct State {
    int64_t size = 0;
    int64_t modified_ns = 0;
    int64_t stored_bytes = 0;
    bool postdated = false;  // The time was set to one that then lay in the future.
  };

  virtual ~DiskFile() = default;

  // Returns the bytes read, which are fewer than asked only at the end of the file.
  virtual int64_t read(int64_t offset, std::span<std::byte> data) = 0;
  virtual void write(int64_t offset, std::span<const std::byte> data) = 0;
  virtual State state() = 0;
  virtual void resize(int64_t size) = 0;
  // Throws if a file cannot be as large as that. It changes nothing.
  virtual void require_possible(int64_t size) = 0;
  // Reserves space for the first `size` bytes. The file grows only where the file system can
  // reserve in no other way.
  virtual void allocate(int64_t size) = 0;
  virtual void sync() = 0;
  // Syncs all files on the same file system. Throws if writing any of them back has failed since
  // this one was opened, or earlier if no such call has reported that.
  virtual void sync_file_system() = 0;
  virtual void set_modified(int64_t ns) = 0;
  // The start and end of the first extent of data from `offset` on, as opposed to a hole.
  virtual std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) = 0;
  // Makes the next read of these bytes show what other hosts have written and closed.
  virtual void refresh(int64_t /*offset*/, int64_t /*size*/) {}
  // Throws if the kernel has failed to write any of the file back. It starts no writing.
  virtual void require_no_lost_writes() {}
};

class Disk {
 public:
  struct Space {
    int64_t total = 0;
    int64_t available = 0;
    uint64_t device = 0;
  };

  virtual ~Disk() = default;

  // Null if there is no such file.
  virtual std::unique_ptr<DiskFile> open(const std::string& path) = 0;
  // The file must not exist.
  virtual std::unique_ptr<DiskFile> create(const std::string& path) = 0;
  // It is no error if there is nothing to remove, or if the directory exists.
  virtual void remove(const std::string& path) = 0;
  virtual void make_directory(const std::string& path) = 0;
  virtual void rename(const std::string& from, const std::string& to) = 0;
  // Makes the names in a directory survive power loss. Throws NamesInDoubt if the sync itself
  // fails.
  virtual void sync_directory(const std::string& path) = 0;
  // Calls `visit` with each name in a directory, for as long as that returns true.
  virtual void list(const std::string& path,
                    const std::function<bool(std::string_view)>& visit) = 0;
  virtual Space space(const std::string& path) = 0;
  // The id of this boot, never 0. While it stays the same, no unsynced write is lost to a reboot.
  virtual uint64_t boot() = 0;
};

// The operating system's files.
Disk& local_disk();
// One of them that is open already. `path` is for messages.
std::unique_ptr<DiskFile> adopt_local_file(Descriptor file, std::string path);

}  // namespace clf
