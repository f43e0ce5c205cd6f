#include "storage_service/metadata/manager.hpp"

#include <spdlog/spdlog.h>

#include <atomic>

#include "storage_service/metadata/drain_queue.hpp"
#include "storage_service/metadata/job_uses.hpp"
#include "storage_service/metadata/opens.hpp"
#include "storage_service/metadata/subfile_records.hpp"
#include "storage_service/metadata/truncations.hpp"

namespace clf {
namespace {

// Room for a host's name and a port. It is bounded because every ticket repeats the address.
constexpr size_t max_address_length = 263;

struct Manager final : Service {
  Manager(EventLoop& loop, Disk& disk, const std::string& directory, const Config& config,
          const Key& key, bool may_be_new, PendingMark mark)
      : state(loop, disk, directory, config, key, may_be_new),
        drains(directory + "/drains.db", {state.links, [this] { return servers(); }},
               std::move(mark)) {}

  std::vector<ServerAddress> servers() {
    const MutexLock lock(state.mutex);
    return state.servers;
  }

  std::unique_ptr<Session> open_session(Requester requester) override;

  void prepare_to_stop() override { subfile_records.await_settled(); }

  std::vector<Counter> counters() const override {
    return {{"requests", requests},
            {"lookups", lookups},
            {"open_files", state.open_files},
            {"catalog_syncs", state.catalog_syncs}};
  }

  std::atomic<int64_t> requests{0};
  std::atomic<int64_t> lookups{0};
  ManagerState state;
  Truncations truncations{state};
  Opens opens{state, truncations};
  SubfileRecords subfile_records{state, truncations};
  JobUses job_uses;
  DrainQueue drains;
};

class ManagerSession final : public Session {
 public:
  ManagerSession(Manager& manager, Requester requester)
      : manager_(manager), state_(manager.state), requester_(std::move(requester)) {}

  ~ManagerSession() override {
    if (relayout_) manager_.opens.give_up(*relayout_);
    MutexLock lock(state_.mutex);
    if (member_ != nullptr && state_.joined_through[member_] == this) member_->address.clear();
    for (const Holds::Hold& lost : state_.holds.release_all(&requester_)) {
      if (lost.mount != MountId::none) state_.mounts.note_lost_hold(lost.mount, lost.file);
      if (lost.writes) give_notice(lost);
    }
    state_.mounts.note_end(requester_, state_.listings.any());
    state_.discard_unkept(lock);
  }

  Response handle(Kind kind, ByteReader& body) override {
    if (kind != Kind::watch) ++manager_.requests;
    if (DrainQueue::serves(kind)) return manager_.drains.handle(kind, body);
    if (SubfileRecords::serves(kind)) return manager_.subfile_records.handle(kind, body);
    return dispatch<OpenRequest, ReleaseRequest, RenewHoldsRequest, AnnounceRequest, WatchRequest,
                    LookUpRequest, RemoveRequest, RenameRequest, MakeDirectoryRequest,
                    MakeLinkRequest, ChangeRequest, ListRequest, SyncNamesRequest, TruncateRequest,
                    ReplaceUnwrittenRequest, BeginRelayoutRequest, EndRelayoutRequest, AdmitRequest,
                    TruncationsDoneRequest, JoinRequest, ListServersRequest, CheckCatalogRequest,
                    ListFilesRequest, NoteUseRequest, TakeUseRequest>(*this, kind, body);
  }

  Ticket serve(const OpenRequest& request) {
    ++manager_.lookups;
    return manager_.opens.open(request, requester_);
  }

  void serve(const ReleaseRequest& request) {
    MutexLock lock(state_.mutex);
    state_.holds.release(request.hold);
    if (request.hold == 0 && request.mount != MountId::none) {
      state_.mounts.forget(request.mount);
      state_.listings.end_all(request.mount);
      for (const Holds::Hold& ended : state_.holds.release_all(request.mount)) {
        if (ended.writes) give_notice(ended);
      }
    }
    if (request.written_file != 0) state_.announce(request.written_file, request.mount, lock);
    state_.discard_unkept(lock);
  }

  void serve(const RenewHoldsRequest& request) {
    MutexLock lock(state_.mutex);
    state_.mounts.register_mount(request.mount, lock);
    requester_.require_present();
    for (const HeldFile& held : request.holds) {
      if (!state_.holds.renew(held, &requester_, request.mount))
        spdlog::warn("a client's file counts as closed, since too many files are open");
    }
  }

  void serve(const AnnounceRequest& request) {
    MutexLock lock(state_.mutex);
    state_.announce(request.file, request.mount, lock);
  }

  Notices serve(const WatchRequest& request) {
    MutexLock lock(state_.mutex);
    Notices notices = state_.mounts.watch(request, requester_, lock);
    if (notices.changed_files.empty()) state_.discard_unkept(lock);  // A grace period may be over.
    return notices;
  }

  Ticket serve(const LookUpRequest& request) {
    ++manager_.lookups;
    const Path path(request.path);
    const MutexLock lock(state_.mutex);
    if (request.directory != 0) state_.catalog.tree().require_directory(path, request.directory);
    return state_.ticket_for(path.text(), state_.catalog.tree().get(path, request.follow),
                             requester_);
  }

  Changed serve(const RemoveRequest& request) {
    MutexLock lock(state_.mutex);
    if (made_already(request.attempt, lock)) return {state_.boot};
    const Path path(request.path);
    if (request.only && state_.catalog.tree().get(path, Follow::no).id != *request.only)
      throw path.error(ENOENT);
    const ListingLeases::Recall recall = state_.recall_listings({path}, request.mount);
    Catalog::Dropped dropped;
    state_.reserve.spend_on([&]() REQUIRES(state_.mutex) {
      dropped = state_.catalog.remove(path, request.directory, request.attempt.change, is_kept());
    });
    return finish_dropping(dropped, recall, lock);
  }

  Changed serve(const RenameRequest& request) {
    MutexLock lock(state_.mutex);
    if (made_already(request.attempt, lock)) return {state_.boot};
    const Path from(request.from);
    const Path to(request.to);
    const ListingLeases::Recall recall = state_.recall_listings({from, to}, request.mount);
    return finish_dropping(
        state_.catalog.rename(from, to, request.replace, request.attempt.change, is_kept()), recall,
        lock);
  }

  Changed serve(const MakeDirectoryRequest& request) {
    MutexLock lock(state_.mutex);
    if (made_already(request.attempt, lock)) return {state_.boot};
    state_.catalog.make_directory(Path(request.path), request.mode, request.parents,
                                  request.attempt.change);
    return {state_.boot};
  }

  Changed serve(const MakeLinkRequest& request) {
    MutexLock lock(state_.mutex);
    if (made_already(request.attempt, lock)) return {state_.boot};
    state_.catalog.make_link(Path(request.path), request.target, request.attempt.change);
    return {state_.boot};
  }

  Ticket serve(const ChangeRequest& request) {
    const Path path(request.path);
    MutexLock lock(state_.mutex);
    state_.await_writable(lock);
    if (const auto id = state_.catalog.intent_log().receipt(request.attempt)) {
      state_.listings.await(state_.recall_listings(*id, request.mount), lock);
      if (const auto entry = state_.catalog.tree().find(*id))
        return state_.ticket_for(path.text(), *entry, requester_);
      throw path.error(ENOENT);
    }
    requester_.require_present();
    const Attributes entry = state_.catalog.tree().get(path, request.follow);
    if (entry.id != request.only.value_or(entry.id)) throw path.error(ENOENT);
    Ticket ticket = state_.ticket_for(path.text(), entry, requester_);
    ticket.attributes = state_.catalog.set(entry, request.change, request.attempt.change);
    state_.listings.await(state_.recall_listings(entry.id, request.mount), lock);
    return ticket;
  }

  std::vector<DirectoryEntry> serve(const ListRequest& request) {
    requester_.reserve(PageMeasure::max_memory);
    const Path path(request.path);
    MutexLock lock(state_.mutex);
    state_.mounts.register_mount(request.lessee, lock);
    DirectoryTree& tree = state_.catalog.tree();
    if (request.lessee != MountId::none)
      state_.listings.grant(request.lessee, stored(tree.get(path).id));
    return tree.list(path, request.after, request.with_usage ? usage() : nullptr);
  }

  void serve(const SyncNamesRequest& request) {
    MutexLock lock(state_.mutex);
    if (request.file != 0) state_.announce(request.file, request.mount, lock);
    if (request.manager_boot != 0 && request.manager_boot != state_.boot &&
        (request.edited || !is_named(request))) {
      throw Error(Code::stale,
                  "its host has restarted, so changes of names that were not synced may be lost");
    }
    state_.catalog.commits().sync(lock);
  }

  void serve(const TruncateRequest& request) { manager_.truncations.truncate(request, requester_); }

  Ticket serve(const ReplaceUnwrittenRequest& request) {
    return manager_.opens.replace_unwritten(request, requester_);
  }

  RelayoutTickets serve(const BeginRelayoutRequest& request) {
    if (relayout_) throw Error(Code::malformed, "the connection has begun a relayout already");
    const Opens::Relayout& begun =
        relayout_.emplace(manager_.opens.begin_relayout(request, requester_));
    return {begun.from, begun.to};
  }

  void serve(const EndRelayoutRequest& request) {
    if (!relayout_) throw Error(Code::malformed, "the connection has begun no relayout");
    const Opens::Relayout ended = std::exchange(relayout_, {}).value();
    request.switch_over ? manager_.opens.finish_relayout(ended, requester_)
                        : manager_.opens.give_up(ended);
  }

  Admission serve(const AdmitRequest& request) {
    MutexLock lock(state_.mutex);
    state_.require_server(request.server);
    state_.await_writable(lock);
    if (state_.catalog.intent_log().check_store(request)) state_.catalog.commits().promise();
    const bool wants_report = state_.catalog.subfiles().unreported().contains(request.server);
    lock.unlock();
    return {manager_.truncations.pending_for(request.server), wants_report};
  }

  void serve(const TruncationsDoneRequest& request) {
    manager_.truncations.note_done(request.truncations);
  }

  void serve(const JoinRequest& request) {
    const ServerAddress& server = request.server;
    MutexLock lock(state_.mutex);
    std::vector<ServerAddress>& members = server.cache ? state_.caches : state_.servers;
    if (server.index < 0 || server.index >= std::ssize(members))
      throw Error(Code::invalid_argument,
                  "the service was started with fewer daemons of this role");
    if (server.address.size() > max_address_length)
      throw Error(Code::limit, "the address is longer than that of any host");
    if (member_ != nullptr) throw Error(Code::malformed, "the connection has joined already");
    requester_.require_present();
    member_ = &members[server.index];
    *member_ = server;
    state_.joined_through[member_] = this;
    if (server.cache) return;
    state_.discard_unkept(lock);
    state_.reaper.wake(server.index);
    lock.unlock();
    manager_.drains.note_join();
  }

  void serve(const NoteUseRequest& request) { manager_.job_uses.add(request.job, request.use); }
  JobUse serve(const TakeUseRequest& request) { return manager_.job_uses.take(request.job); }

  std::vector<ServerAddress> serve(const ListServersRequest& /*request*/) {
    const MutexLock lock(state_.mutex);
    requester_.reserve((std::ssize(state_.servers) + std::ssize(state_.caches)) *
                       memory_per_subfile);
    std::vector<ServerAddress> all = state_.servers;
    all.insert(all.end(), state_.caches.begin(), state_.caches.end());
    return all;
  }

  std::vector<std::string> serve(const CheckCatalogRequest& /*request*/) {
    const MutexLock lock(state_.mutex);
    return state_.catalog.tree().damage();
  }

  std::vector<DirectoryEntry> serve(const ListFilesRequest& request) {
    requester_.reserve(PageMeasure::max_memory);
    const MutexLock lock(state_.mutex);
    return state_.catalog.tree().files(request.after, usage());
  }

 private:
  // An earlier attempt that is still in transit has lost its connection, and so is refused here.
  // After false, the catalog is writable.
  bool made_already(const Attempt& attempt, MutexLock& lock) REQUIRES(state_.mutex) {
    state_.await_writable(lock);
    requester_.require_present();
    if (!state_.catalog.intent_log().receipt(attempt)) return false;
    // The first attempt may not have got through finish_dropping().
    ListingLeases::Recall recall;
    state_.listings.recall(ListingLeases::any_directory, MountId::none, recall);
    state_.listings.await(recall, lock);
    state_.catalog.commits().sync_promised(lock);
    state_.reaper.await_all(lock);
    return true;
  }

  // If the file is open for writing, the reply waits for its subfiles to go, so that no later write
  // is acknowledged.
  Changed finish_dropping(const Catalog::Dropped& dropped, const ListingLeases::Recall& recall,
                          MutexLock& lock) REQUIRES(state_.mutex) {
    state_.reclaim(dropped);
    state_.listings.await(recall, lock);
    if (dropped.file == 0) return {state_.boot};
    state_.catalog.commits().sync_promised(lock);
    if (state_.holds.is_written(dropped.file)) state_.reaper.await(dropped.servers, lock);
    return {state_.boot};
  }

  Catalog::IsKept is_kept() {
    return [this](uint64_t file) REQUIRES(state_.mutex) { return state_.is_kept(file); };
  }

  DirectoryTree::Usage usage() {
    return [this](const Attributes& entry)
               REQUIRES(state_.mutex) { return state_.catalog.subfiles().used(entry); };
  }

  // Tells the mounts of a writer's changes, without waiting for them.
  void give_notice(const Holds::Hold& hold) REQUIRES(state_.mutex) {
    state_.mounts.give_notice(hold.file, state_.holds.mounts_holding(hold.file), hold.mount);
  }

  bool is_named(const SyncNamesRequest& request) REQUIRES(state_.mutex) {
    if (request.file == 0) return false;
    try {
      return state_.catalog.tree().get(Path(request.path)).id == request.file;
    } catch (const Error& error) {
      if (is_lookup_failure(error.code())) return false;
      throw;
    }
  }

  Manager& manager_;
  ManagerState& state_;
  Requester requester_;
  std::optional<Opens::Relayout> relayout_;
  ServerAddress* member_ = nullptr;  // The daemon that has joined through this connection.
};

std::unique_ptr<Session> Manager::open_session(Requester requester) {
  return std::make_unique<ManagerSession>(*this, std::move(requester));
}

}  // namespace

std::unique_ptr<Service> make_metadata_manager(EventLoop& loop, Disk& disk,
                                               const std::string& directory, const Config& config,
                                               const Key& key, bool may_be_new, PendingMark mark) {
  return std::make_unique<Manager>(loop, disk, directory, config, key, may_be_new, std::move(mark));
}

}  // namespace clf
