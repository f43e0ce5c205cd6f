#include "storage_service/rpc/real_subfiles.hpp"

#include <algorithm>

#include "storage_service/site/real_paths.hpp"

namespace clf {

Ticket real_ticket(const RealFile& file, uint64_t id, const std::vector<ServerAddress>& members) {
  Ticket ticket{
      .path = file.path, .attributes = {.id = id, .striping = file.striping}, .real = file};
  const int64_t servers = std::ranges::count(members, false, &ServerAddress::cache);
  for (int64_t i = 0; i < file.striping.factor; ++i)
    ticket.servers.push_back(members.at((file.striping.first + i) % servers));
  return ticket;
}

bool attach(const Subfiles& subfiles, const Attachment& attachment) {
  const auto proved = subfiles.ask_all<AttachRealRequest>([&](size_t) { return attachment; });
  return std::ranges::count(proved, false) == 0;
}

void resize_real(const Subfiles& subfiles, const RealFile& file, const RealSize& size) {
  subfiles.ask_all<SettleRealRequest>([&](size_t) { return size; });
  subfiles.link(0)->call(ResizeRealRequest{{}, subfiles.id(0), size});
  if (is_coherent(file.identity.file_system)) return;
  // A host of MooseFS that has written to the file believes no smaller size but its own.
  if (!size.reserve) subfiles.ask_all<ResizeRealRequest>([&](size_t) { return size; });
  subfiles.ask_all<RefreshRealRequest>();
}

}  // namespace clf
