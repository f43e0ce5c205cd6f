// Opens files, creates them, and swaps them for others with a new layout.
#pragma once

#include <optional>
#include <set>

#include "base/budget.hpp"
#include "storage_service/metadata/truncations.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Its methods take the state's mutex. A Requester also stands for its connection.
class Opens {
 public:
  struct Relayout {
    Ticket from;
    Ticket to;  // Of a nameless file.
    Budget::Reservation memory;
    std::vector<SubfileState> before;  // Of `from`.
  };

  Opens(ManagerState& state, Truncations& truncations) : state_(state), truncations_(truncations) {}

  Ticket open(const OpenRequest& request, const Requester& requester);
  Ticket replace_unwritten(const ReplaceUnwrittenRequest& request, const Requester& requester);
  // The result must be finished or given up.
  Relayout begin_relayout(const BeginRelayoutRequest& request, const Requester& requester);
  void finish_relayout(const Relayout& relayout, const Requester& requester);
  void give_up(const Relayout& relayout);

 private:
  std::optional<Ticket> open_existing(const Path& path, const OpenRequest& request,
                                      const Requester& requester) REQUIRES(state_.mutex);
  Ticket issue_ticket(const Path& path, const Attributes& file, const OpenOptions& options,
                      MountId mount, const Requester& requester) REQUIRES(state_.mutex);
  Attributes made_earlier(uint64_t file) REQUIRES(state_.mutex);
  void refuse_if_in_relayout(const Path& path, uint64_t file) const REQUIRES(state_.mutex);
  void refuse_if_written(const std::string& path, uint64_t file) REQUIRES(state_.mutex);
  int32_t first_server_for(const Striping& striping, const Requester& creator)
      REQUIRES(state_.mutex);
  Striping complete(Striping striping, const Requester& creator) REQUIRES(state_.mutex);
  Ticket new_file(std::string path, const Layout& layout, uint32_t mode, const Requester& creator)
      REQUIRES(state_.mutex);
  Ticket begin_replacement(std::string path, const Layout& layout, uint32_t mode,
                           const Requester& requester) REQUIRES(state_.mutex);
  void note_replaced(const Ticket& replacement, const Catalog::Dropped& old) REQUIRES(state_.mutex);
  void drop(const Ticket& replacement, MutexLock& lock) REQUIRES(state_.mutex);

  ManagerState& state_;
  Truncations& truncations_;
  Budget relayout_memory_{int64_t{512} << 20};
  std::set<uint64_t> in_relayout_ GUARDED_BY(state_.mutex);
  uint64_t files_placed_ GUARDED_BY(state_.mutex) = 0;
};

}  // namespace clf
