// All that MPI_File_set_view, set_info and set_atomicity can change about an open file.
#pragma once

#include <memory>

#include "adio_clf/file_view.hpp"
#include "adio_clf/hints.hpp"

namespace clf {

class GenericMethods;
class GlobalCache;
class Intervals;
class WriteBehind;

// Such a call changes a copy, which shares the parts that stay, and swaps it in only when all ranks
// have finished theirs. So a call that fails leaves the plan in force untouched.
struct AccessPlan {
  Hints hints;
  bool atomic = false;
  std::shared_ptr<File> file;
  std::shared_ptr<const FileView> view;

  // The rest follows from the above.

  // Null unless the hints ask for ROMIO's generic methods.
  std::shared_ptr<GenericMethods> generic;
  // For those, a second File with the same ticket. Its locks hold off the writes of this process's
  // other threads too, which go through `file`.
  std::shared_ptr<File> locker;
  // Null unless collectives go through the cache managers.
  std::shared_ptr<GlobalCache> cache;
  // The bytes of the view that other ranks can reach. Null unless the file is writable, and in
  // atomic mode or under write-behind.
  std::shared_ptr<Intervals> intervals;
  // Null unless writes may be held back.
  std::shared_ptr<WriteBehind> write_behind;
  // No two views meet on a subfile, so nonblocking collectives need not tell every server.
  bool matched = false;

  bool takes_locks() const { return atomic && intervals; }
};

}  // namespace clf
