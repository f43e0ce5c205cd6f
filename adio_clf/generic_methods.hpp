// ROMIO's data sieving and two-phase I/O over a clf file, for comparison with clf's own methods.
#pragma once

#include <mpi.h>

#include "adio_clf/errors.hpp"
#include "adio_clf/hints.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// The methods run on a handle of their own, whose function table does contiguous I/O safely.
class GenericMethods {
 public:
  // Collective, like the destructor. They take the name and the stripe unit from `ticket`, which a
  // change of layout leaves as they are. `aggregators` is cb_config_list, for an error to name.
  GenericMethods(const Ticket& ticket, MPI_Comm comm, HintList hints, const GivenHint& aggregators);
  GenericMethods(const GenericMethods&) = delete;
  GenericMethods& operator=(const GenericMethods&) = delete;
  ~GenericMethods();

  // ROMIO counts in int and assumes that pieces do not overlap.
  static bool can_move(const FallsSet& file_bytes);

  // Moves the bytes between `memory` and `file_bytes`, which have the same size and, for a read,
  // end within the file. A collective call goes on after a failure, as the other ranks need it to.
  // Read-modify-write cycles go through `locker`, a second File for the same ticket.
  void move(File& file, File& locker, Direction direction, bool collective,
            const FallsSet& file_bytes, const Memory& memory, Attempts& attempts) const;

  // The number of aggregators that ROMIO chose.
  int aggregators() const;

 private:
  MPI_File handle_ = MPI_FILE_NULL;
};

}  // namespace clf
