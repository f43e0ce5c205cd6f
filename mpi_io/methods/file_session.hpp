// What the access methods of an open file work with.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>

#include "base/mpi/group.hpp"
#include "mpi_io/hints/hints.hpp"
#include "mpi_io/methods/file_view.hpp"
#include "mpi_io/runtime/operation_queue.hpp"

namespace clf {

// One rank's side of one MPI_File_open. It lasts until the close, whatever the plan.
struct FileSession {
  FileSession(const Group& ranks, int mode_flags) : group(ranks), mode(mode_flags) {}

  const Group group;
  const int mode;
  bool created = false;   // Whether this open has made the file.
  std::string real_name;  // Of a real file: the path that the program gave, made absolute.
  std::shared_ptr<Client> client;
  FileOptions options;
  uint64_t id = 0;                         // Random, and the same on all ranks.
  std::shared_ptr<Statistics> statistics;  // From when the hints first ask for a summary.
  OperationQueue operations;               // The nonblocking accesses.
  uint64_t merges = 0;

  bool read_only() const { return (mode & MPI_MODE_RDONLY) != 0; }
  std::shared_ptr<File> make_file(Ticket ticket) const {
    return std::make_shared<File>(client, std::move(ticket), options);
  }
  // For Collective::id. All ranks must ask for one at the same points.
  uint64_t next_merge_id() { return std::max<uint64_t>(id + ++merges, 1); }
};

// All that MPI_File_set_view, set_info and set_atomicity can change. The methods follow from it.
struct AccessSettings {
  std::shared_ptr<File> file;  // A change of view may bring another; see LayoutFollower.
  std::shared_ptr<const FileView> view;
  Hints hints;
  bool atomic = false;
};

}  // namespace clf
