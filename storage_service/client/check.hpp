// Compares the catalog with what the I/O servers hold, while the service goes on working.
#pragma once

#include <string>
#include <vector>

#include "storage_service/client/client.hpp"

namespace clf {

struct Finding {
  enum class Kind {
    catalog,      // The catalog is damaged.
    unreachable,  // A server could not be checked.
    missing,      // A file lacks a subfile.
    lost_writes,  // A sync of a file has failed.
    unfinished,   // A server cannot finish a truncation or relayout of a file.
    orphan,       // A subfile belongs to no file.
  };

  Kind kind = Kind::catalog;
  std::string path;     // Of the file, if there is one.
  int32_t server = -1;  // Or -1.
  std::string text;
  bool repaired = false;
};

struct CheckResult {
  int64_t files = 0;
  int64_t subfiles = 0;
  std::vector<Finding> findings;
};

// Only orphans can be repaired, by removing them. That is left undone if the catalog is damaged,
// since they may then be all that is left of a file.
CheckResult check_store(Client& client, bool repair);

}  // namespace clf
