#include "storage_service/metadata/truncations.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/core/noncopyable.hpp>

#include "base/file_time.hpp"
#include "base/ids.hpp"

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

  // Sends request_for(part) for all the parts at once.
  template <typename RequestFor,
            typename Request = std::invoke_result_t<RequestFor, const PendingTruncation&>>
  std::vector<typename Request::Reply> ask_for(const std::vector<PendingTruncation>& parts,
                                               RequestFor request_for) {
    for (const PendingTruncation& each : parts) at(each.part.server).send(request_for(each));
    std::vector<typename Request::Reply> replies;
    replies.reserve(parts.size());
    for (const PendingTruncation& each : parts)
      replies.push_back(at(each.part.server).template receive<typename Request::Reply>());
    return replies;
  }

  // Mostly nobody else has a lock. Otherwise they are taken in the order that clients take theirs,
  // or a client could wait for us while we wait for it.
  void lock(const std::vector<PendingTruncation>& parts) {
    const auto claim = [](const PendingTruncation& each, bool tentative) {
      return LockRequest{{}, each.part.subfile, {each.change, {0, max_file_size}, tentative}};
    };
    const std::vector<bool> granted =
        ask_for(parts, [&](const PendingTruncation& each) { return claim(each, true); });
    if (std::ranges::count(granted, false) == 0) return;
    ask_all<UnlockRequest>();
    for (const PendingTruncation& each : parts) at(each.part.server).call(claim(each, false));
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
  const auto decide = [&](const std::vector<PendingTruncation>& parts) REQUIRES(state_.mutex) {
    requester.require_present();
    Catalog& catalog = state_.catalog;
    state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
      // A file without subfiles has had no bytes that a power cut could bring back.
      if (parts.empty()) {
        if (const auto named = catalog.tree().find(file))
          catalog.set(*named, {.modified_ns = now_ns()}, change);
        return;
      }
      // The parts may not exist: on an unreported server, or after a power cut at theirs.
      catalog.transact([&]() REQUIRES(state_.mutex) { catalog.tree().touch(stored(file)); });
      catalog.intent_log().commit_truncation(change, parts);
      catalog.commits().promise();
    });
  };
  Plan plan{.decide = decide, .last = request.last};
  MutexLock lock(state_.mutex);
  for (const SubfileTruncation& part : request.truncations) {
    state_.require_server(part.server);
    plan.truncations.push_back({change, part});
  }
  await_turn(file, lock);
  if (state_.catalog.intent_log().receipt(request.attempt))
    return state_.catalog.commits().sync_promised(lock);
  carry_out(plan, lock);
}

void Truncations::remove_subfiles(const Ticket& file, const std::vector<SubfileState>& before,
                                  const Decision& decide) {
  const auto unchanged = [&](SubfileId subfile, const SubfileState& now) {
    const SubfileState& then = before.at(subfile.index);
    if (now.in_use != then.in_use || now.size != then.size || now.modified_ns != then.modified_ns)
      throw Error(Code::busy, "clf:" + file.path + " was written to meanwhile");
  };
  Plan plan{.decide = decide, .check = unchanged};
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
    for (bool done = false; !done;) {
      const std::vector<PendingTruncation> parts = parts_in_use(plan);
      done = while_unlocked(lock, [&] { return run(plan, parts, servers); });
    }
  } catch (const std::exception&) {
    failure = current_error();
  }
  under_way_.erase(file);
  ended_.notify_all();
  if (failure) throw Error(*failure);
}

std::vector<PendingTruncation> Truncations::parts_in_use(const Plan& plan) {
  const UsedSubfiles used = state_.usage_of(plan.truncations.front().part.subfile.file).used;
  std::vector<PendingTruncation> parts = plan.truncations;
  std::erase_if(parts, [&](const PendingTruncation& each) {
    const uint32_t index = each.part.subfile.index;
    return used && index != plan.last && !std::ranges::binary_search(*used, index);
  });
  return parts;
}

// False if it must start again, since more subfiles have come into use. All are locked before any
// is prepared, or a client with a lock could wait for us while we wait for it.
bool Truncations::run(const Plan& plan, const std::vector<PendingTruncation>& parts,
                      const std::vector<ServerAddress>& servers) {
  Participants participants(state_.links, servers);
  participants.lock(parts);
  if (!note_locked(plan, parts)) return false;
  if (plan.check) {
    const std::vector<SubfileState> states = participants.ask_for(parts, [](const auto& each) {
      return StatSubfileRequest{{}, each.part.subfile};
    });
    for (size_t i = 0; i < parts.size(); ++i) plan.check(parts[i].part.subfile, states[i]);
  }
  participants.ask_for(parts, [](const PendingTruncation& each) {
    return PrepareTruncationRequest{{}, each.part.subfile, each.part.size};
  });
  {
    MutexLock lock(state_.mutex);
    state_.await_writable(lock);
    plan.decide(parts);
    state_.catalog.commits().sync_promised(lock);
  }
  participants.ask_all<CommitTruncationRequest>();
  if (!parts.empty()) note_done(parts);
  participants.ask_all<EndTruncationRequest>();
  participants.dismiss();
  return true;
}

bool Truncations::note_locked(const Plan& plan, const std::vector<PendingTruncation>& parts) {
  const MutexLock lock(state_.mutex);
  const auto index = [](const PendingTruncation& each) { return each.part.subfile.index; };
  if (!std::ranges::includes(parts, parts_in_use(plan), {}, index, index)) return false;
  Progress& progress = under_way_.at(plan.truncations.front().part.subfile.file);
  progress.number = ++last_number_;
  for (const auto& [change, part] : parts) {
    progress.servers.insert(part.server);
    progress.subfiles.insert(part.subfile.index);
  }
  return true;
}

bool Truncations::holds_back(SubfileId subfile, const MutexLock& /*held*/) const {
  const auto found = under_way_.find(subfile.file);
  return found != under_way_.end() && found->second.number != 0 &&
         !found->second.subfiles.contains(subfile.index);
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
  state_.catalog.commits().sync_promised(lock);
  return truncations;
}

void Truncations::note_done(const std::vector<PendingTruncation>& truncations) {
  MutexLock lock(state_.mutex);
  state_.await_writable(lock);
  state_.reserve.spend_on(
      [&]() REQUIRES(state_.mutex) { state_.catalog.intent_log().forget(truncations); });
  state_.catalog.commits().promise();
  state_.catalog.commits().sync_promised(lock);
}

}  // namespace clf
