#include "storage_service/metadata/truncations.hpp"
#include "base/ids.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf {
namespace {

// One connection to each server of a truncation. Unless that runs to its end they are all closed,
// which makes the servers ask for the outcome.
class Participants {
 public:
  Participants(LinkPool& pool, const std::vector<ServerAddress>& servers)
      : pool_(pool), servers_(servers) {}
  Participants(const Participants&) = delete;
  Participants& operator=(const Participants&) = delete;
  ~Participants() {
    for (const auto& [server, link] : links_) link->abandon({Code::io, "the truncation failed"});
  }

  Link& at(int32_t server) {
    if (!links_.contains(server))
      links_.emplace(server, pool_.to_server(servers_.at(server), std::nullopt));
    return *links_.at(server);
  }

  template <typename Request>
  void ask_all() {
    for (const auto& [server, link] : links_) link->send(Request{});
    for (const auto& [server, link] : links_) link->template receive<Done>();
  }

  void dismiss() { links_.clear(); }

 private:
  LinkPool& pool_;
  const std::vector<ServerAddress>& servers_;
  std::map<int32_t, LinkPool::Lease> links_;
};

uint64_t file_of(const std::vector<SubfileCut>& cuts) {
  bool sound = !cuts.empty() && std::ssize(cuts) <= max_subfiles;
  for (size_t i = 0; sound && i < cuts.size(); ++i)
    sound = cuts[i].subfile.file == cuts[0].subfile.file && cuts[i].subfile.index == i &&
            cuts[i].size >= 0;
  require(sound, "its cuts are not those of one file");
  return cuts[0].subfile.file;
}

}  // namespace

void Truncations::await_turn(uint64_t file, MutexLock& lock) {
  const auto place = waiting_.insert(waiting_.end(), file);
  ended_.wait(lock, [&]() REQUIRES(state_.mutex) {
    return !under_way_.contains(file) && std::ranges::find(waiting_, file) == place;
  });
  waiting_.erase(place);
  if (!waiting_.empty()) ended_.notify_all();  // This one may end without ever being under way.
  for (const auto& [change, cut] : state_.catalog.ledger().pending_cuts()) {
    if (cut.subfile.file != file) continue;
    throw Error(Code::unreachable,
                fmt::format("I/O server {} has yet to finish a truncation", cut.server));
  }
}

void Truncations::truncate(const TruncateRequest& request, const Requester& requester) {
  const uint64_t file = file_of(request.cuts);
  const uint64_t change = request.attempt.change;
  Plan plan{.decide = [&](const std::vector<PendingCut>& cuts) REQUIRES(state_.mutex) {
    requester.require_present();
    state_.reserve.spend_on(
        [&]() REQUIRES(state_.mutex) { state_.catalog.ledger().add_cuts(change, cuts); });
  }};
  MutexLock lock(state_.mutex);
  for (const SubfileCut& cut : request.cuts) {
    state_.require_server(cut.server);
    plan.cuts.push_back({change, cut});
  }
  await_turn(file, lock);
  if (!state_.catalog.ledger().receipt(request.attempt)) carry_out(plan, lock);
}

void Truncations::cut_away_all(const Ticket& file, const std::vector<SubfileState>& before,
                               const Decision& decide) {
  const auto unchanged = [&](Link& server, SubfileId subfile) {
    const SubfileState now = server.call(StatSubfileRequest{{}, subfile});
    const SubfileState& then = before.at(subfile.index);
    if (now.size != then.size || now.modified_ns != then.modified_ns)
      throw Error(Code::busy, "clf:" + file.path + " was written to meanwhile");
  };
  Plan plan{{}, decide, unchanged};
  const uint64_t change = random_id();
  for (uint32_t i = 0; i < file.servers.size(); ++i)
    plan.cuts.push_back({change, {{file.attributes.id, i}, file.servers[i].index, cut_away}});
  MutexLock lock(state_.mutex);
  await_turn(file.attributes.id, lock);
  carry_out(plan, lock);
}

void Truncations::carry_out(const Plan& plan, MutexLock& lock) {
  const uint64_t file = plan.cuts.front().cut.subfile.file;
  const std::vector<ServerAddress> servers = state_.servers;
  under_way_[file] = {};
  std::optional<Error> failure;
  try {
    while_unlocked(lock, [&] { run(plan, servers); });
  } catch (const std::exception&) {
    failure = current_error();
  }
  under_way_.erase(file);
  ended_.notify_all();
  if (failure) throw Error(*failure);
}

void Truncations::run(const Plan& plan, const std::vector<ServerAddress>& servers) {
  Participants participants(*state_.links, servers);
  // In the order that clients lock in, and all before anything is held back, or a client with a
  // lock could wait for us while we wait for it.
  for (const auto& [change, cut] : plan.cuts) {
    participants.at(cut.server).call(LockRequest{{}, cut.subfile, {change, {0, max_file_size}}});
    if (plan.check) plan.check(participants.at(cut.server), cut.subfile);
  }
  note_locked(plan.cuts);
  for (const auto& [change, cut] : plan.cuts)
    participants.at(cut.server).call(PrepareCutRequest{{}, cut.subfile, cut.size});
  {
    const MutexLock lock(state_.mutex);
    plan.decide(plan.cuts);
  }
  participants.ask_all<MakeCutsRequest>();
  note_made(plan.cuts);
  participants.ask_all<EndCutsRequest>();
  participants.dismiss();
}

void Truncations::note_locked(const std::vector<PendingCut>& cuts) {
  const MutexLock lock(state_.mutex);
  Progress& progress = under_way_.at(cuts.front().cut.subfile.file);
  progress.number = ++last_number_;
  for (const auto& [change, cut] : cuts) progress.servers.insert(cut.server);
}

// A truncation that has yet to get its locks may wait long for a client. It cannot have prepared
// anything that the server is in doubt about, so it is not waited for.
std::vector<PendingCut> Truncations::left_to(int32_t server) {
  MutexLock lock(state_.mutex);
  ended_.wait(lock, [&, last = last_number_]() REQUIRES(state_.mutex) {
    return std::ranges::none_of(under_way_, [&](const auto& each) {
      return each.second.servers.contains(server) && each.second.number <= last;
    });
  });
  std::vector<PendingCut> cuts = state_.catalog.ledger().pending_cuts();
  std::erase_if(cuts, [&](const PendingCut& each) REQUIRES(state_.mutex) {
    return each.cut.server != server || under_way_.contains(each.cut.subfile.file);
  });
  return cuts;
}

void Truncations::note_made(const std::vector<PendingCut>& cuts) {
  const MutexLock lock(state_.mutex);
  state_.reserve.spend_on([&]() REQUIRES(state_.mutex) { state_.catalog.ledger().forget(cuts); });
}

}  // namespace clf
