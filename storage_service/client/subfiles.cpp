#include "storage_service/client/subfiles.hpp"

#include <algorithm>

#include "falls_core/pitfalls.hpp"
#include "falls_core/tiling.hpp"

namespace clf {

Subfiles::Subfiles(LinkPool& links, const Ticket& ticket, std::optional<Transport> transport,
                   std::vector<uint64_t> versions)
    : links_(links),
      file_(ticket.attributes.id),
      servers_(ticket.servers),
      transport_(transport),
      bytes_(ticket.subfiles),
      versions_(std::move(versions)) {
  const Striping& striping = ticket.attributes.striping;
  if (striping.factor != std::ssize(servers_) ||
      (!bytes_.empty() && bytes_.size() != servers_.size())) {
    throw Error(Code::malformed, "a file's layout does not match its list of servers");
  }
  while (server_count_ < servers_.size() && servers_[server_count_].index != servers_[0].index)
    ++server_count_;
  if (!bytes_.empty()) return;
  const std::vector<Pitfalls> round_robin{
      {.right = striping.unit - 1, .distance = striping.unit, .processes = striping.factor}};
  for (int32_t i = 0; i < striping.factor; ++i) {
    bytes_.push_back(tile(element(round_robin, i), 0, checked_mul(striping.unit, striping.factor)));
  }
}

SubfileState Subfiles::file_state(const std::vector<SubfileState>& states) const {
  SubfileState file;
  for (size_t i = 0; i < count(); ++i) {
    file.modified_ns = std::max(file.modified_ns, states[i].modified_ns);
    const int64_t size = std::min(states[i].size, bytes_[i].size());
    if (size > 0) file.size = std::max(file.size, bytes_[i].offset_of(size - 1) + 1);
  }
  return file;
}

}  // namespace clf
