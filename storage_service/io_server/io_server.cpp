#include "storage_service/io_server/io_server.hpp"

#include <cerrno>
#include <list>
#include <map>
#include <set>

#include "storage_service/access/access_session.hpp"
#include "storage_service/backing/real_session.hpp"
#include "storage_service/io_server/shared_pointers.hpp"
#include "storage_service/io_server/subfile_store.hpp"
#include "storage_service/io_server/truncation_participant.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

constexpr size_t max_stored_ranges = 16'384;
// The most memory that making the replies to these requests takes.
constexpr int64_t stored_ranges_memory = max_stored_ranges * 64;
constexpr int64_t subfile_list_memory = ListSubfilesRequest::page * 256;

// The memory for the claims of all connections. Each claim keeps its subfile open.
constexpr int64_t claim_memory = int64_t{256} << 20;
constexpr int64_t memory_per_claim = 768;

// Long enough for the writes that are under way.
constexpr std::chrono::milliseconds tentative_claim_timeout{20};

// Gives back the space that was reserved since the file was in the state `before`.
void trim(DiskFile& file, const DiskFile::State& before) {
  file.resize(before.size);
  file.set_modified(before.modified_ns);
}

SubfileState state_of(Subfile& subfile) {
  if (!subfile.in_use()) return {.version = subfile.version()};
  const DiskFile::State state = subfile.file().state();
  return {state.size, state.modified_ns,    subfile.version(), state.stored_bytes, state.postdated,
          true,       subfile.truncations()};
}

// What all connections share.
struct IoServer final : Service {
  IoServer(EventLoop& loop, Disk& disk, const IoServerOptions& options)
      : index(options.index),
        store(loop, disk, options.directory, options.index, options.reach_manager,
              options.lock_timeout),
        truncations(store, options.lock_timeout, options.ask_to_reconcile),
        pointers(disk, options.directory),
        engine([this](SubfileId id, Intent intent) { return open(id, intent); },
               measure_disk_costs(disk, options.directory + "/calibration"), max_window_size),
        real_files(disk, options.directory, options.backing, options.lock_timeout, engine.counts) {}

  std::unique_ptr<Session> open_session(Requester requester) override;
  std::vector<Counter> counters() const override { return engine.counts.snapshot(); }
  bool reconcile(Link& manager) override { return truncations.reconcile(manager, index); }
  void prepare_to_stop() override { store.settle_now(); }

  std::shared_ptr<Subfile> open(SubfileId id, Intent intent) {
    if (const auto real = real_files.attachments.find(id)) return {real, &real->subfile};
    truncations.await(id);
    return store.open(id, intent);
  }

  int32_t index;
  SubfileStore store;
  TruncationParticipant truncations;
  SharedPointers pointers;
  AccessEngine engine;
  RealFiles real_files;
  Budget claims{claim_memory};
};

class IoSession final : public Session {
 public:
  IoSession(IoServer& server, Requester requester)
      : server_(server),
        requester_(std::move(requester)),
        accesses_(server.engine, requester_),
        real_(server.real_files, server.engine, requester_),
        prepared_(server.truncations),
        claims_memory_(server.claims) {}

  Response handle(Kind kind, ByteReader& body) override {
    ++server_.engine.counts.requests;
    if (kind == Kind::access) return accesses_.serve(body);
    if (RealSession::serves(kind)) return real_.handle(kind, body);
    return dispatch<RemoveSubfileRequest, StatSubfileRequest, StatSubfilesRequest,
                    ExtendSubfileRequest, AllocateSubfileRequest, TrimSubfileRequest,
                    SetModifiedRequest, StoredRangesRequest, SpaceRequest, ListSubfilesRequest,
                    PrepareTruncationRequest, CommitTruncationRequest, EndTruncationRequest,
                    SyncSubfileRequest, LockRequest, LockIntervalsRequest, UnlockRequest,
                    AdvancePointerRequest, DropPointerRequest>(*this, kind, body);
  }

  void serve(const RemoveSubfileRequest& request) {
    server_.store.remove(request.subfile);
    server_.pointers.drop_all(request.subfile);
  }

  SubfileState serve(const StatSubfileRequest& request) {
    if (const auto real = attached(request.subfile)) real->file.refresh_size();
    const auto subfile = server_.open(request.subfile, Intent::read);
    if (request.argument != 0) subfile->hand_to_caches(request.argument);
    return state_of(*subfile);
  }

  std::vector<std::optional<SubfileState>> serve(const StatSubfilesRequest& request) {
    if (request.subfiles.size() > StatSubfilesRequest::max_size)
      throw Error(Code::limit, "a request names too many subfiles at once");
    std::vector<std::optional<SubfileState>> states(request.subfiles.size());
    for (size_t i = 0; i < states.size(); ++i) {
      try {
        states[i] = serve(StatSubfileRequest{{}, request.subfiles[i]});
      } catch (const Error&) {
        // A request for this one alone tells the cause.
      }
    }
    return states;
  }

  void serve(const ExtendSubfileRequest& request) {
    validate(Range{0, request.argument});
    change_size(request.subfile, [&](DiskFile& file) {
      if (file.state().size < request.argument) file.resize(request.argument);
    });
  }

  void serve(const AllocateSubfileRequest& request) {
    validate(Range{0, request.argument});
    change_size(request.subfile, [&](DiskFile& file) {
      const DiskFile::State before = file.state();
      // A hopeless attempt would fill the disk for a while, and fail other clients' writes.
      file.require_possible(request.argument);
      const ServerSpace space = server_.store.space();
      if (space.total > 0 && request.argument - before.stored_bytes > space.available)
        throw system_error("cannot reserve space", ENOSPC);
      try {
        file.allocate(request.argument);
      } catch (const Error&) {
        trim(file, before);
        throw;
      }
    });
  }

  void serve(const TrimSubfileRequest& request) {
    change_size(request.subfile, [](DiskFile& file) { trim(file, file.state()); });
  }

  void serve(const SyncSubfileRequest& request) {
    if (const auto real = attached(request.subfile)) return real->file.sync();
    server_.truncations.await(request.subfile);
    server_.store.sync(request.subfile);
  }

  SubfileState serve(const SetModifiedRequest& request) {
    const auto subfile = server_.open(request.subfile, Intent::read);
    requester_.require_present();
    if (subfile->in_use()) subfile->file().set_modified(request.argument);
    return state_of(*subfile);
  }

  std::vector<Range> serve(const StoredRangesRequest& request) {
    validate(request.argument);
    requester_.reserve(stored_ranges_memory);
    const auto subfile = server_.open(request.subfile, Intent::read);
    std::vector<Range> ranges;
    for (Range rest = request.argument; rest.length() > 0; rest.lower = ranges.back().upper) {
      const auto found = subfile->file().next_stored(rest.lower);
      if (!found || found->first >= rest.upper) break;
      const bool last = ranges.size() == max_stored_ranges;
      ranges.push_back({found->first, last ? rest.upper : std::min(found->second, rest.upper)});
    }
    return ranges;
  }

  ServerSpace serve(const SpaceRequest& /*request*/) const { return server_.store.space(); }

  std::vector<StoredSubfile> serve(const ListSubfilesRequest& request) const {
    requester_.reserve(subfile_list_memory);
    std::vector<StoredSubfile> page = server_.store.list(request.after, ListSubfilesRequest::page);
    const std::set<SubfileId> unfinished = server_.truncations.unfinished();
    for (StoredSubfile& each : page) each.unfinished_truncation = unfinished.contains(each.subfile);
    return page;
  }

  void serve(const PrepareTruncationRequest& request) {
    if (request.argument != removal_size) validate(Range{0, request.argument});
    require(claimed_subfiles_.contains(request.subfile), "it has not locked the subfile");
    prepared_.add(request.subfile, request.argument);
  }
  void serve(const CommitTruncationRequest& /*request*/) { prepared_.commit(requester_); }
  void serve(const EndTruncationRequest& /*request*/) {
    prepared_.end();
    serve(UnlockRequest{});
  }

  bool serve(const LockRequest& request) {
    const auto& [owner, range, tentative] = request.argument;
    validate(range);
    RangeLocks& locks = subfile_to_lock(request.subfile, 0).locks();
    try {
      claims_.emplace_back(locks, range, RangeLocks::Purpose::claim, owner,
                           tentative ? std::optional(tentative_claim_timeout) : std::nullopt);
    } catch (const Error& error) {
      if (!tentative || error.code() != Code::timed_out) throw;
      return false;
    }
    try {
      // The lock may come from a truncation that has failed meanwhile, and needs it to finish.
      server_.truncations.await(request.subfile);
    } catch (const Error&) {
      claims_.pop_back();
      throw;
    }
    return true;
  }

  bool serve(const LockIntervalsRequest& request) {
    if (!queued_) queue(request);
    queued_ = true;  // Also if the wait throws: the claim stays in the queue until it is unlocked.
    queued_ = !interval_claims_.back().await();
    return !queued_;
  }

  void queue(const LockIntervalsRequest& request) {
    const FallsSet& bytes = request.argument.bytes;
    require(bytes.order() == Order::ascending && bytes.weight() <= IntervalClaim::max_weight,
            "its intervals are not ascending, or too many");
    ++server_.engine.counts.locks;
    interval_claims_.emplace_back(
        subfile_to_lock(request.subfile, decoded_size(bytes)).interval_locks(), request.argument);
    if (!interval_claims_.back().granted()) ++server_.engine.counts.lock_waits;
  }

  void serve(const UnlockRequest& /*request*/) {
    queued_ = false;
    claims_.clear();
    interval_claims_.clear();
    claimed_subfiles_.clear();
    claims_memory_.release();
  }

  int64_t serve(const AdvancePointerRequest& request) {
    // A pointer is removed with its subfile, so a deleted file gets no new one.
    if (!attached(request.subfile)) server_.store.open(request.subfile, Intent::change);
    return server_.pointers.advance(request.subfile, request.argument, requester_);
  }

  void serve(const DropPointerRequest& request) {
    server_.pointers.drop(request.subfile, request.argument);
  }

 private:
  std::shared_ptr<AttachedFile> attached(SubfileId id) const {
    return server_.real_files.attachments.find(id);
  }

  Subfile& subfile_to_lock(SubfileId id, int64_t description_size) {
    require(!claimed_subfiles_.contains(id), "the connection holds a lock on the subfile already");
    if (!claims_memory_.try_resize(claims_memory_.size() + memory_per_claim + description_size))
      throw Error(Code::limit, "the clients' locks hold all the memory that there is for them");
    return *claimed_subfiles_.emplace(id, server_.open(id, Intent::read)).first->second;
  }

  // A change of size excludes all writes: one could make the subfile longer in between, and where a
  // file system cannot allocate, the C library writes zeros.
  template <typename Change>
  void change_size(SubfileId id, Change change) {
    const auto subfile = server_.open(id, Intent::change);
    const auto no_writes = subfile->lock_all();
    requester_.require_present();
    const Subfile::Change changing(*subfile);
    change(subfile->file());
  }

  IoServer& server_;
  Requester requester_;
  AccessSession accesses_;
  RealSession real_;
  TruncationParticipant::Prepared prepared_;
  Budget::Reservation claims_memory_;
  std::map<SubfileId, std::shared_ptr<Subfile>> claimed_subfiles_;
  std::list<RangeLocks::Guard> claims_;
  std::list<IntervalLocks::Guard> interval_claims_;
  bool queued_ = false;  // Whether the client has yet to hear that the last of them is granted.
};

std::unique_ptr<Session> IoServer::open_session(Requester requester) {
  return std::make_unique<IoSession>(*this, std::move(requester));
}

}  // namespace

std::unique_ptr<Service> make_io_server(EventLoop& loop, Disk& disk,
                                        const IoServerOptions& options) {
  return std::make_unique<IoServer>(loop, disk, options);
}

}  // namespace clf
