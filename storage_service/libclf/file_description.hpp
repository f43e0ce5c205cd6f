// What a descriptor of libclf stands for: a file with a current view and a position.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "base/mutex.hpp"
#include "falls_core/intersect.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// Safe for any number of threads. Calls that use the position take turns; the others do not wait.
class FileDescription {
 public:
  // `flags` as for clf_open.
  FileDescription(std::shared_ptr<Client> client, Ticket ticket, int flags);

  File& file() { return file_; }

  // At `view_offset`, or else at the position, which then moves. Both return the number of bytes.
  int64_t read(const Memory& target, std::optional<int64_t> view_offset);
  int64_t write(const Memory& source, std::optional<int64_t> view_offset);

  // `ranges` are view offsets.
  int64_t read_list(const Memory& target, std::span<const Range> ranges);
  int64_t write_list(const Memory& source, std::span<const Range> ranges);

  int64_t seek(int64_t offset, int whence);
  void set_view(int64_t displacement, const FallsSet& pattern, int64_t period);

 private:
  View current_view();
  template <typename Transfer>
  int64_t access(std::optional<int64_t> view_offset, Transfer transfer);

  File file_;
  const bool synchronous_;
  Mutex position_mutex_;
  int64_t position_ GUARDED_BY(position_mutex_) = 0;
  // Separate, so that a call with an offset does not wait for one that uses the position.
  Mutex view_mutex_;
  View view_ GUARDED_BY(view_mutex_);
};

// The process's table of descriptors. A file lives on until the calls that found it have returned.
int add_descriptor(std::shared_ptr<FileDescription> file);
// Both throw Code::bad_mode for a descriptor that is not open.
std::shared_ptr<FileDescription> find_descriptor(int descriptor);
void remove_descriptor(int descriptor);

}  // namespace clf
