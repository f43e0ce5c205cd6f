// The steps of opening, closing and deleting that concern a real file: one at its own path.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <memory>
#include <optional>

#include "mpi_io/file/selection.hpp"
#include "storage_service/client/client.hpp"

namespace clf {

// A real file that the servers have attached for an open. Unless the open succeeds, rank 0 has
// them detach it, and removes it if it is new.
struct RealClaim : boost::noncopyable {
  ~RealClaim();

  Ticket ticket;     // Rank 0's alone.
  std::string name;  // The program's, made absolute.
  std::shared_ptr<Client> undo_with;
};

// Collective. As select_clf, but a real file comes with its claim, or else is left to the MPI's own
// I/O, which also reports every mistake in the call.
std::optional<Selection> select_for_open(const Group& group, const char* filename, MPI_Info info,
                                         int mode);

// Not collective. Deletes the file if it is in the catalog. False if that is for the MPI to do.
bool delete_if_stored(const char* filename, MPI_Info info);

// Makes other calls on this host see what the servers have flushed to a real file.
void show_on_own_host(const Ticket& ticket);

// For MPI_MODE_DELETE_ON_CLOSE.
void delete_real_file(const std::string& name);

}  // namespace clf
