// Opens and deletes files by their names.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "mpi_io/file/selection.hpp"
#include "mpi_io/methods/file_session.hpp"
#include "mpi_io/summary/hint_log.hpp"

namespace clf {

// What every rank has once all are connected to the file.
struct OpenedFile {
  std::unique_ptr<FileSession> session;
  AccessSettings settings;  // With the default view.
  HintLog hint_log;
  int64_t position = 0;  // Of both file pointers.
  // If clf_layout=view has created the file: the striping that the hints asked for.
  std::optional<Striping> follow_views_with;
};

// Collective. Rank 0 alone asks the metadata manager. `finish` is the caller's last step, which
// must throw on every rank or on none. After any error, a file that this call has created is
// removed.
void open_collectively(const Group& group, const Selection& selection, int mode,
                       const std::function<void(OpenedFile)>& finish);

// Throws MPI_ERR_AMODE unless MPI allows the mode.
void check_mode(int mode);

// These two are not collective, and are for files in the catalog.
void delete_file(const Selection& selection);
void delete_on_close(Client& client, const Ticket& ticket);

}  // namespace clf
