#include "storage_service/metadata/truncations.hpp"
#include "base/ids.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/core/noncopyable.hpp>

namespace clf {
namespace {

// One connection to each server of a truncation. Unless that runs to its end they are all closed,
// which makes the servers ask for the outcome.
class Participants : boost::noncopyable {
 public:
  Participants(LinkPool& pool, const std::vector<ServerAddress>& servers)
      : pool_(pool), servers_(servers) {}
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

uint64_t file_of(const std::vector<SubfileTruncation>& truncations) {
  bool sound = !truncations.empty() && std::ssize(truncations) <= max_subfiles;
  for (size_t i = 0; sound && i < truncations.size(); ++i)
    sound = truncations[i].subfile.file == truncations[0].subfile.file &&
            truncations[i].subfile.index == i && truncations[i].size >= 0;
  require(sound, "its cuts are not those of one file");
  return truncations[0].subfile.file;
}

}  // namespace

void Truncations::await_turn(uint64_t file, MutexLock& lock) {
  const auto place = waiting_.insert(waiting_.end(), file);
  ended_.wait(lock, [&]() REQUIRES(state_.mutex) {
    return !under_way_.contains(file) && std::ranges::find(waiting_, file) == place;
  });
  waiting_.erase(place);
  if (!waiting_.empty()) ended_.notify_all();  // This one may end without ever being under way.
  for (const auto& [change, part] : state_.catalog.intent_log().pending_truncations()) {
    if (part.subfile.file != file) continue;
    throw Error(Code::unreachable,
                fmt::format("I/O server {} has yet to finish a truncation", part.server));
  }
}

void Truncations::truncate(const TruncateRequest& request, const Requester& requester) {
  const uint64_t file = file_of(request.truncations);
  const uint64_t change = request.attempt.change;
  Plan plan{.decide = [&](const std::vector<PendingTruncation>& truncations)
                          REQUIRES(state_.mutex) {
                            requester.require_present();
                            state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
                              state_.catalog.intent_log().commit_truncation(change, truncations);
                            });
                          }};
  MutexLock lock(state_.mutex);
  for (const SubfileTruncation& part : request.truncations) {
    state_.require_server(part.server);
    plan.truncations.push_back({change, part});
  }
  await_turn(file, lock);
  if (!state_.catalog.intent_log().receipt(request.attempt)) carry_out(plan, lock);
}

void Truncations::remove_subfiles(const Ticket& file, const std::vector<SubfileState>& before,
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
    plan.truncations.push_back(
        {change, {{file.attributes.id, i}, file.servers[i].index, removal_size}});
  MutexLock lock(state_.mutex);
  await_turn(file.attributes.id, lock);
  carry_out(plan, lock);
}

void Truncations::carry_out(const Plan& plan, MutexLock& lock) {
  const uint64_t file = plan.truncations.front().part.subfile.file;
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
  // Locks in the order that clients do, and all subfiles before any is prepared, or a client with a
  // lock could wait for us while we wait for it.
  for (const auto& [change, part] : plan.truncations) {
    participants.at(part.server).call(LockRequest{{}, part.subfile, {change, {0, max_file_size}}});
    if (plan.check) plan.check(participants.at(part.server), part.subfile);
  }
  note_locked(plan.truncations);
  for (const auto& [change, part] : plan.truncations)
    participants.at(part.server).call(PrepareTruncationRequest{{}, part.subfile, part.size});
  {
    const MutexLock lock(state_.mutex);
    plan.decide(plan.truncations);
  }
  participants.ask_all<CommitTruncationRequest>();
  note_done(plan.truncations);
  participants.ask_all<EndTruncationRequest>();
  participants.dismiss();
}

void Truncations::note_locked(const std::vector<PendingTruncation>& truncations) {
  const MutexLock lock(state_.mutex);
  Progress& progress = under_way_.at(truncations.front().part.subfile.file);
  progress.number = ++last_number_;
  for (const auto& [change, part] : truncations) progress.servers.insert(part.server);
}

// A truncation that has yet to get its locks may wait long for a client. It cannot have prepared
// anything that the server is in doubt about, so it is not waited for.
std::vector<PendingTruncation> Truncations::pending_for(int32_t server) {
  MutexLock lock(state_.mutex);
  ended_.wait(lock, [&, last = last_number_]() REQUIRES(state_.mutex) {
    return std::ranges::none_of(under_way_, [&](const auto& each) {
      return each.second.servers.contains(server) && each.second.number <= last;
    });
  });
  std::vector<PendingTruncation> truncations = state_.catalog.intent_log().pending_truncations();
  std::erase_if(truncations, [&](const PendingTruncation& each) REQUIRES(state_.mutex) {
    return each.part.server != server || under_way_.contains(each.part.subfile.file);
  });
  return truncations;
}

void Truncations::note_done(const std::vector<PendingTruncation>& truncations) {
  const MutexLock lock(state_.mutex);
  state_.reserve.spend_on(
      [&]() REQUIRES(state_.mutex) { state_.catalog.intent_log().forget(truncations); });
}

}  // namespace clf
