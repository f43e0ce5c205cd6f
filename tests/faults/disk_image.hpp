// What a daemon's disk holds for sure, and what it may hold, as follows from the shim's journal.
//
// It grants no more than POSIX does. A sync of a file says nothing of its name; unsynced sectors,
// sizes and names reach the disk in any combination; and as on Linux, what a failed sync was to
// write is not written by a later one.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/faults/random.hpp"
#include "tests/faults/shim.hpp"

namespace clf::faults {

class DiskImage {
 public:
  // `folder` is the daemon's, and does not exist yet.
  explicit DiskImage(std::string folder) : folder_(std::move(folder)) {}

  // Replaces the folder by what is left if each unsynced change has that chance to be kept.
  // `journal` is all since the last power cut. Returns how many changes were lost.
  int cut_power(std::string_view journal, int percent_kept, SeededRandom& random);

 private:
  struct Change {
    int64_t offset;
    std::optional<std::string> data;  // Without any, `offset` is the new size.
  };
  struct Contents {
    std::string synced;
    std::vector<Change> unsynced;
  };
  using Entry = std::shared_ptr<Contents>;  // Null for a directory.
  struct NameChange {
    std::string removed;
    std::string added;
    Entry entry;
  };

  void replay(const Record& record, std::string_view bytes);
  void change_name(const NameChange& change);
  void keep(const NameChange& change);
  static void keep(Contents& file, const Change& change);
  static int keep_some(Contents& file, int percent_kept, SeededRandom& random);
  void write_out();

  std::string folder_;
  std::map<std::string, Entry> synced_names_;
  std::map<std::string, Entry> names_;
  std::map<std::string, std::vector<NameChange>> unsynced_names_;  // By directory.
  std::map<uint64_t, Entry> inodes_;
};

}  // namespace clf::faults
