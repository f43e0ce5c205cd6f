// The part of OpenFile that keeps the individual and the shared file pointer.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "adio_clf/open_file.hpp"
#include "base/checked.hpp"

namespace clf {

void OpenFile::refuse_if_sequential() const {
  if (!(mode_ & MPI_MODE_SEQUENTIAL)) return;
  throw Error(Code::unsupported,
              "MPI_MODE_SEQUENTIAL allows only reading and writing at the shared file pointer");
}

template <typename Current>
int64_t OpenFile::seek_target(int64_t offset, int whence, Current current) {
  refuse_if_sequential();
  int64_t origin = 0;
  if (whence == MPI_SEEK_CUR) {
    origin = current();
  } else if (whence == MPI_SEEK_END) {
    origin = plan_.view->etypes_in(plan_.view->view().to_view_offset(size()));
  } else if (whence != MPI_SEEK_SET) {
    throw Error(Code::invalid_argument,
                fmt::format("whence {} is not MPI_SEEK_SET, MPI_SEEK_CUR or MPI_SEEK_END", whence));
  }
  const int64_t position = checked_add(origin, offset);
  plan_.view->view_offset(position);  // Checks it.
  return position;
}

int64_t OpenFile::position() const {
  refuse_if_sequential();
  return position_;
}

void OpenFile::seek(int64_t offset, int whence) {
  position_ = seek_target(offset, whence, [&] { return position(); });
}

int64_t OpenFile::advance_shared(int64_t etypes) {
  const Timed timed(tally(), Stage::shared_pointer);
  shared_used_ = true;
  return plan_.file->advance(shared_, etypes);
}

void OpenFile::set_shared(int64_t position) {
  shared_ = {group_id_, shared_.epoch + 1, position};
}

int64_t OpenFile::shared_position() {
  refuse_if_sequential();
  return advance_shared(0);
}

void OpenFile::seek_shared(int64_t offset, int whence) {
  const Timed timed(tally(), Stage::shared_pointer);
  operations_.drain();
  group_.agree({}, std::array{Same{"the offset", offset}, Same{"whence", whence}});
  set_shared(group_.number_from_root(
      [&] { return seek_target(offset, whence, [&] { return shared_position(); }); }));
}

int64_t OpenFile::current_displacement() {
  group_.agree();
  return group_.number_from_root([&] {
    return plan_.view->view().to_file_offset(plan_.view->view_offset(advance_shared(0)));
  });
}

// Returns where this rank's etypes start. If a rank has failed, the pointer does not move.
int64_t OpenFile::reserve_in_order(int64_t etypes, const Attempts& attempts) {
  const std::vector<int64_t> all = group_.gather(attempts.failure() ? -1 : etypes);
  if (std::ranges::min(all) < 0) group_.agree(attempts);
  int64_t before = 0;
  int64_t total = 0;
  for (int rank = 0; rank < group_.size(); ++rank) {
    if (rank == group_.rank()) before = total;
    total = checked_add(total, all[rank]);
  }
  if (total == 0) return 0;
  return group_.number_from_root([&] { return advance_shared(total); }) + before;
}

}  // namespace clf
