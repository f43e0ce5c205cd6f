// Tells whether a file in clf has been written between two moments, without comparing clocks.
#pragma once

#include <cstdint>
#include <map>
#include <utility>
#include <vector>

#include "tools/copy/vfs.hpp"

namespace clf {

struct FileRevision {
  uint32_t mode = 0;
  int64_t size = 0;
  int64_t modified_ns = 0;
  // Each subfile's size and time. The file's own time is the latest of these, so a date in the
  // future, or a server whose clock is ahead, would hide a write to another subfile.
  std::vector<std::pair<int64_t, int64_t>> subfiles;

  bool operator==(const FileRevision&) const = default;
};

using Revisions = std::map<uint64_t, FileRevision>;  // By the file's id.

// `files` are named by their full paths. One that is gone or damaged is left out.
Revisions read_revisions(Client& client, const std::vector<NamedInode>& files);

}  // namespace clf
