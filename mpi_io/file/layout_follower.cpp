#include "mpi_io/file/layout_follower.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "storage_service/layout/partition.hpp"

namespace clf {

// The manager swaps no file that a second open has seen, so a swap that is still under way cannot
// come after the answer.
void LayoutFollower::require_current(const File& file) {
  if (!in_doubt_) return;
  const Ticket& own = file.ticket();
  if (client_->open(own.path, {.read_only = true}).attributes.id != own.attributes.id) {
    throw Error(Code::stale, fmt::format("clf:{} was replaced during an MPI_File_set_view that "
                                         "failed; open it again",
                                         own.path));
  }
  in_doubt_ = false;
}

// At rank 0.
std::optional<Ticket> LayoutFollower::swap_file(File& file, const std::vector<Bytes>& views) {
  const Layout layout{*striping_,
                      interval_layout(views, {client_->config().servers, striping_->unit})};
  if (!in_doubt_ && layout.partition.subfiles == file.ticket().subfiles) return std::nullopt;
  if (!size_) size_ = file.size();
  reserved_ = std::min(reserved_, *size_);
  try {
    return client_->replace_unwritten(file.ticket(), layout, {*size_, reserved_});
  } catch (const Error& error) {
    // A layout is only a hint, and a disk may lack the room to reserve the file's space twice.
    if (!std::set{Code::busy, Code::no_space, Code::quota}.contains(error.code())) throw;
    return std::nullopt;
  }
}

std::optional<Ticket> LayoutFollower::follow(const Group& group, File& file, const View& view) {
  if (striping_ && group.any(written_)) striping_.reset();
  if (!striping_) return std::nullopt;
  FirstError description;
  Bytes own;
  description.run([&] { own = describe_tiling(view.tiling(), group.size()); });
  const std::vector<Bytes> views = group.gather_bytes(own, Group::Receivers::root);
  agree(group, description);

  std::optional<Ticket> held;
  Bytes encoded;
  try {
    encoded = bytes_from_root(group, [&] {
      held = swap_file(file, views);
      return held ? encode_ticket(*held) : Bytes();
    });
  } catch (const Error&) {
    in_doubt_ = true;
    throw;
  }
  if (encoded.empty()) return std::nullopt;
  in_doubt_ = true;
  return held ? std::move(held) : decode_ticket(encoded);
}

}  // namespace clf
