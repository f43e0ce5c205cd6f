#include "mpi_io/file/file_pointers.hpp"

#include <algorithm>

#include "base/checked.hpp"

namespace clf {

IndividualPointer::Reservation::Reservation(IndividualPointer& pointer, Transfer& transfer)
    : position_(pointer.position_), start_(position_) {
  do {
    transfer.set_position(start_);
    end_ = start_ + transfer.etypes();
  } while (!position_.compare_exchange_weak(start_, end_));
}

int64_t SharedFilePointer::advance(File& file, int64_t etypes) {
  const StageTimer timer(Stage::shared_pointer);
  used_ = true;
  return file.advance(counter_, etypes);
}

int64_t SharedFilePointer::advance_in_rank_order(File& file, int64_t etypes,
                                                 const FirstError& first_error) {
  const std::vector<int64_t> all = group_.gather<int64_t>(first_error.failure() ? -1 : etypes);
  if (std::ranges::min(all) < 0) agree(group_, first_error);
  int64_t before = 0;
  int64_t total = 0;
  for (int rank = 0; rank < group_.size(); ++rank) {
    if (rank == group_.rank()) before = total;
    total = checked_add(total, all[rank]);
  }
  if (total == 0) return 0;
  return number_from_root(group_, [&] { return advance(file, total); }) + before;
}

void require_random_access(const FileSession& session) {
  if (!(session.mode & MPI_MODE_SEQUENTIAL)) return;
  throw Error(Code::unsupported,
              "MPI_MODE_SEQUENTIAL allows only reading and writing at the shared file pointer");
}

}  // namespace clf
