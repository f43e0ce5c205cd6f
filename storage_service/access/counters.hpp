// What an I/O server counts for `clf status`. docs/monitoring.md says what each means.
#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <vector>

#include "storage_service/protocol/records.hpp"

namespace clf {

class IoCounters {
  std::list<std::pair<const char*, std::atomic<int64_t>>> all_;
  std::atomic<int64_t>& add(const char* name) { return all_.emplace_back(name, 0).second; }

 public:
  std::atomic<int64_t>& requests = add("requests");
  std::atomic<int64_t>& descriptions = add("descriptions");
  std::atomic<int64_t>& description_bytes = add("description_bytes");
  std::atomic<int64_t>& declined_descriptions = add("declined_descriptions");
  std::atomic<int64_t>& bytes_written = add("bytes_written");
  std::atomic<int64_t>& bytes_read = add("bytes_read");
  std::atomic<int64_t>& disk_writes = add("disk_writes");
  std::atomic<int64_t>& disk_reads = add("disk_reads");
  std::atomic<int64_t>& sieved_writes = add("sieved_writes");
  std::atomic<int64_t>& merged_windows = add("merged_windows");
  std::atomic<int64_t>& scattered_bytes = add("scattered_bytes");
  std::atomic<int64_t>& merge_timeouts = add("merge_timeouts");
  std::atomic<int64_t>& locks = add("locks");
  std::atomic<int64_t>& lock_waits = add("lock_waits");
  std::atomic<int64_t>& drained_bytes = add("drained_bytes");
  std::atomic<int64_t>& copied_bytes = add("copied_bytes");
  std::atomic<int64_t>& buffer_bytes_read = add("buffer_bytes_read");

  std::vector<Counter> snapshot() const {
    std::vector<Counter> values;
    for (const auto& [name, value] : all_) values.push_back({name, value});
    return values;
  }
};

}  // namespace clf
