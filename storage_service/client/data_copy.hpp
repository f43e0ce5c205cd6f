// Copies or compares the bytes of a file, with several threads and without reading its holes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "storage_service/client/file.hpp"

namespace clf {

// All threads of a copy call its source and sink at once. With one thread, offsets ascend.
class DataSource {
 public:
  virtual ~DataSource() = default;
  // Ascending and within `range`. Every other byte of it is zero.
  virtual std::vector<Range> stored_ranges(Range range) = 0;
  // Fewer bytes than fit only at the end of the file.
  virtual int64_t read(int64_t offset, std::span<std::byte> buffer) = 0;
};

class DataSink {
 public:
  virtual ~DataSink() = default;
  virtual void write(int64_t offset, ByteSpan bytes) = 0;
};

// A file in clf as the source or the sink.
class FileData final : public DataSource, public DataSink {
 public:
  explicit FileData(File& file) : file_(file) {}
  std::vector<Range> stored_ranges(Range range) override;
  int64_t read(int64_t offset, std::span<std::byte> buffer) override;
  void write(int64_t offset, ByteSpan bytes) override;

 private:
  File& file_;
};

struct DataCopy {
  int64_t size = 0;
  // Leaves out the holes, and aligned blocks of 64 KiB of zeros.
  bool sparse = false;
  // For a pipe at either end: the calling thread does all.
  bool in_order = false;
  // How many I/O servers there are to keep busy.
  int servers = 1;
  // Called by one thread at a time with the offset reached. It may throw to cancel the copy.
  std::function<void(int64_t offset)> progress;
};

// Returns `size`, or less if a read met the end of the source. The caller sets the sink's size.
int64_t copy_data(DataSource& source, DataSink& sink, const DataCopy& copy);

// The first offset below `size` at which the two differ or one ends.
std::optional<int64_t> first_difference(DataSource& one, DataSource& other, const DataCopy& copy);

}  // namespace clf
