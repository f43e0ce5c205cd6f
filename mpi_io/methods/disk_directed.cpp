#include "mpi_io/methods/disk_directed.hpp"

namespace clf {

// The ranks of a nonblocking collective cannot meet between rounds, so only the first is merged.
Rounds DiskDirectedMethod::rounds(const Call& call) const {
  return call.collective && call.nonblocking ? Rounds::one : next_->rounds(call);
}

void DiskDirectedMethod::move_collectively(Transfer& transfer, FirstError& first_error) {
  const std::optional<Collective> merge = plan_merge(session_, settings_, transfer.direction(),
                                                     transfer.round(first_error), first_error);
  first_error.run([&] { next_->move(transfer, merge ? &*merge : nullptr); });
}

// The ranks cannot count their members, so each reports to every server. Where no two views meet on
// a subfile there is nothing to merge, and those messages are saved.
std::optional<Collective> DiskDirectedMethod::plan_nonblocking_merge(Direction direction) {
  if (views_match_layout_ || !settings_.hints.merged(direction)) return std::nullopt;
  return Collective{.id = session_.next_merge_id(),
                    .rank = session_.group.rank(),
                    .window_size = settings_.hints.window_size(),
                    .expected_everywhere = session_.group.size()};
}

Collective count_members(FileSession& session, const Hints& hints, const Round& round,
                         size_t targets, const std::function<std::vector<int32_t>()>& touched,
                         FirstError& first_error) {
  Collective merge{.id = session.next_merge_id(),
                   .rank = session.group.rank(),
                   .members = std::vector<int32_t>(targets),
                   .window_size = hints.window_size()};
  if (!round.empty()) first_error.run([&] { merge.members = touched(); });
  session.group.reduce(std::span(merge.members), MPI_SUM);
  return merge;
}

std::optional<Collective> plan_merge(FileSession& session, const AccessSettings& settings,
                                     Direction direction, const Round& round,
                                     FirstError& first_error) {
  if (settings.hints.generic_collective() || !settings.hints.merged(direction)) return std::nullopt;
  File& file = *settings.file;
  const auto touched = [&] {
    return file.subfiles_touched(round.view_in(*settings.view), round.view_offset,
                                 round.memory.size());
  };
  return count_members(session, settings.hints, round, file.ticket().servers.size(), touched,
                       first_error);
}

}  // namespace clf
