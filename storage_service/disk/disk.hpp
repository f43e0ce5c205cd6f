// Every call that an I/O server makes to its file system, so that a test can fail or delay any.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>

namespace clf {

// Safe for any number of threads. Failures throw Error.
class DiskFile {
 public:
  struct State {
    int64_t size = 0;
    int64_t modified_ns = 0;
  };

  virtual ~DiskFile() = default;

  // Returns the bytes read, which are fewer than asked only at the end of the file.
  virtual int64_t read(int64_t offset, std::span<std::byte> data) = 0;
  virtual void write(int64_t offset, std::span<const std::byte> data) = 0;
  virtual State state() = 0;
  virtual void resize(int64_t size) = 0;
  // Reserves space for the first `size` bytes and grows the file to that if it is shorter.
  virtual void allocate(int64_t size) = 0;
  virtual void sync() = 0;
};

class Disk {
 public:
  virtual ~Disk() = default;

  // Null if there is no such file.
  virtual std::unique_ptr<DiskFile> open(const std::string& path) = 0;
  // The file must not exist.
  virtual std::unique_ptr<DiskFile> create(const std::string& path) = 0;
  // It is no error if there is nothing to remove, or if the directory exists.
  virtual void remove(const std::string& path) = 0;
  virtual void make_directory(const std::string& path) = 0;
  virtual void rename(const std::string& from, const std::string& to) = 0;
  // Makes the names in a directory survive power loss.
  virtual void sync_directory(const std::string& path) = 0;
};

// The operating system's files.
Disk& local_disk();

}  // namespace clf
