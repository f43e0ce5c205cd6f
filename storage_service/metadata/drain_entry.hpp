// The entries of the drain queue, and what follows from their order.
#pragma once

#include <chrono>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "base/pending_filter.hpp"
#include "storage_service/protocol/drain_requests.hpp"

namespace clf {

// A path, and the file that must be there when the entry's turn comes.
struct QueuedName {
  std::string path;
  uint64_t directory = 0;   // Its inode.
  uint64_t inode = 0;       // 0 for no file.
  int64_t modified_ns = 0;  // 0 if it is not known.
};

struct DrainEntry {
  // The journal stores these numbers.
  enum class Type : uint8_t {
    unbegun = 0,  // A buffered file that no program has got, and whose traces are to be removed.
    open_file = 1,
    sealed_file = 2,
    rename = 3,
    remove = 4,
  };

  uint64_t number = 0;  // Ascending, and never 0.
  Type type = Type::unbegun;
  QueuedName name;  // A buffered file's is that of its placeholder.
  QueuedName to;    // Of a rename.
  RealFile file;
  uint64_t job = 0;

  // The rest is not in the journal.
  bool recovered = false;  // An earlier manager has queued it.
  uint64_t device = 0;     // Of a file that is not recovered, on the first server's host.
  int64_t bytes_left = 0;
  std::optional<int64_t> modified_ns;  // Of a file, from when its drain starts.
  std::optional<Error> failure;        // Of the last attempt.
  std::chrono::steady_clock::time_point due;
  bool retry_at_once = false;  // A wait has begun since the last attempt did.

  // Of the file that it deletes or replaces, or 0.
  uint64_t doomed_inode() const { return type == Type::remove ? name.inode : to.inode; }
  bool is_change() const { return type == Type::rename || type == Type::remove; }
  bool is_file() const { return type == Type::open_file || type == Type::sealed_file; }
};

// What the queue has given up.
struct DrainLoss {
  uint64_t job = 0;
  std::string text;
  bool holds_up = false;  // It is a file or a rename, which the job's later changes must not pass.
  bool reported = false;  // By someone other than the job.
};

// A change waits for all entries before it, and a file for the changes before it.
using DrainEntries = std::list<DrainEntry>;

struct Resolution {
  ResolvedPath resolved;              // Without its content.
  const DrainEntry* entry = nullptr;  // The earliest that it depends on.
};
Resolution resolve(const DrainEntries& entries, const std::string& path);

// Those that may be carried out now, or once they are due.
std::vector<DrainEntry*> unblocked(DrainEntries& entries);
// Those up to the number `last` that are in the scope, and all that these wait for, in order.
std::vector<DrainEntry*> awaited(DrainEntries& entries, DrainScope scope, const std::string& path,
                                 uint64_t last);

void add_filter_bits(const DrainEntry& entry, std::vector<PendingFilter::Bit>& bits);

}  // namespace clf
