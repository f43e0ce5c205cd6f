// What disk calls cost on this server, and from that whether to sieve. The model is the one in
// "Supporting Efficient Noncontiguous Access in PVFS over InfiniBand", less its seek and lock
// terms: the calls go to the page cache, and a write takes the window's lock either way.
#pragma once

#include <cstdint>
#include <string>

#include "storage_service/disk/disk.hpp"

namespace clf {

// In nanoseconds. The initial values stand in where nothing can be measured.
struct DiskCosts {
  double read_call = 300;
  double write_call = 900;
  double read_byte = 0.05;
  // A write costs less a byte when it is long, since the page cache then takes memory in large
  // units.
  double long_write_byte = 0.1;
  double short_write_byte = 0.3;  // For each byte of the pages that it touches.
  double copy_byte = 0.03;

  // The most separate calls for `bytes` that cost less than sieving the `span` that they lie in.
  int64_t affordable_reads(int64_t bytes, int64_t span) const;
  int64_t affordable_writes(int64_t bytes, int64_t span) const;
};

// Times calls on a scratch file of that name, for a few milliseconds.
DiskCosts measure_disk_costs(Disk& disk, const std::string& path);

}  // namespace clf
