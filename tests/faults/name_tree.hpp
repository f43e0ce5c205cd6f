// One state of the name space, and what each call does to it, as POSIX has it.
#pragma once

#include <map>

#include "tests/faults/call.hpp"

namespace clf::faults {

class NameTree {
 public:
  // By paths without links. The root is not among them.
  using Entries = std::map<std::string, Entry>;

  struct Effect {
    Code code{};  // 0 for success.
    bool changed = false;
    // It has dropped a file. The file's data goes too, so the change must survive a power cut.
    bool drops_file = false;
    int file = 0;                           // That it has opened.
    std::array<Entry, name_count> listing;  // That it has read.
  };

  NameTree() = default;
  explicit NameTree(Entries entries) : entries_(std::move(entries)) {}

  // For the verbs from open to list.
  Effect apply(const Call& call);
  // 0 if the path leads to none.
  int file_at(const Path& path) const;
  bool has_file(int file) const;
  auto operator<=>(const NameTree&) const = default;

  static std::string join(const std::string& directory, int name);

 private:
  // Where a path leads, or the error on the way there. The entry may be missing.
  struct Place {
    Code code{};
    std::string path;
    Entry entry;
  };

  Place find(const Path& path, bool follow_last) const;
  Entry at(const std::string& path) const;
  std::array<Entry, name_count> list(const std::string& directory) const;
  Effect add(const Place& place, const Entry& entry);
  Effect open(const Call& call, const Place& place);
  Effect remove(const Place& place, bool directory);
  Effect rename(const Place& from, const Place& to, bool replace);

  Entries entries_;
};

}  // namespace clf::faults
