// clf_layout=view: fits the layout of a new file to the group's views.
#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "mpi_io/runtime/agreement.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// The first write need not be collective, but every change of view before it is. So each of those
// has the metadata manager swap the empty file for one with another layout.
//
// A swap cannot be undone, and after a failure nobody knows whether it was made. The group then
// keeps its old File, which is *in doubt*: bytes written to it could go to subfiles without a name.
class LayoutFollower {
 public:
  // `striping` is what the hints asked for. Without it the layout stays.
  LayoutFollower(std::shared_ptr<Client> client, std::optional<Striping> striping)
      : client_(std::move(client)), striping_(striping) {}

  // Any thread may call these two.
  void note_write() {
    if (!written_) written_ = true;  // A store on every write would cost more.
  }
  // Ends a doubt by asking the metadata manager. Throws if `file` has been swapped.
  void require_current(const File& file);

  // Before a resize, since one that fails may have had its effect.
  void note_resize() { size_.reset(); }
  void note_preallocation(int64_t size) { reserved_ = std::max(reserved_, size); }

  // Collective. Returns the ticket of the file that has replaced `file`, with the same size, or
  // nothing if the layout stays. With a ticket, and if it throws, `file` is in doubt.
  std::optional<Ticket> follow(const Group& group, File& file, const View& view);
  // Once all ranks have a File for that ticket.
  void note_switch() { in_doubt_ = false; }

 private:
  std::optional<Ticket> swap_file(File& file, const std::vector<Bytes>& views);

  std::shared_ptr<Client> client_;
  std::optional<Striping> striping_;  // Unset once the layout is final.
  std::atomic<bool> written_ = false;
  std::atomic<bool> in_doubt_ = false;
  std::optional<int64_t> size_ = 0;  // Of the file, if it is known.
  int64_t reserved_ = 0;
};

}  // namespace clf
