#include "storage_service/io_server/io_server.hpp"

#include <list>
#include <map>

#include "storage_service/io_server/accesses.hpp"
#include "storage_service/io_server/shared_pointers.hpp"
#include "storage_service/io_server/subfile_store.hpp"

namespace clf {
namespace {

// What all connections share.
struct IoServer final : Service {
  IoServer(Disk& disk, const IoServerOptions& options)
      : incarnation(options.incarnation),
        store(disk, options.directory, options.lock_patience),
        engine([this](SubfileId id) { return store.open(id); },
               measure_disk_costs(disk, options.directory + "/calibration"), max_window_size) {}

  std::unique_ptr<Session> open_session(Requester requester) override;
  std::vector<Counter> counters() const override { return engine.counts.snapshot(); }

  uint64_t incarnation;
  SubfileStore store;
  AccessEngine engine;
  SharedPointers pointers;
};

class IoSession final : public Session {
 public:
  IoSession(IoServer& server, Requester requester)
      : server_(server), requester_(std::move(requester)), accesses_(server.engine, requester_) {}

  Response handle(Kind kind, ByteReader& body) override {
    ++server_.engine.counts.requests;
    if (kind == Kind::access) return accesses_.serve(body);
    return dispatch<CreateSubfileRequest, RemoveSubfileRequest, StatSubfileRequest,
                    ResizeSubfileRequest, AllocateSubfileRequest, SyncSubfileRequest, LockRequest,
                    LockIntervalsRequest, UnlockRequest, AdvancePointerRequest, DropPointerRequest>(
        *this, kind, body);
  }

  void serve(const CreateSubfileRequest& request) { server_.store.create(request.subfile); }
  void serve(const RemoveSubfileRequest& request) {
    server_.store.remove(request.subfile);
    server_.pointers.drop_all(request.subfile);
  }

  SubfileState serve(const StatSubfileRequest& request) {
    const auto subfile = server_.store.open(request.subfile);
    if (request.argument != 0) subfile->hand_to_caches(request.argument);
    const DiskFile::State state = subfile->file().state();
    return {state.size, state.modified_ns, subfile->version()};
  }

  // These two exclude all writes: a sieved one would bring back bytes that were cut off, and where
  // a file system cannot allocate, the C library writes zeros.
  void serve(const ResizeSubfileRequest& request) {
    change_size(request, &DiskFile::resize);
    if (request.argument == 0) server_.store.forget_loss(request.subfile);
  }
  void serve(const AllocateSubfileRequest& request) { change_size(request, &DiskFile::allocate); }

  void serve(const SyncSubfileRequest& request) {
    require_incarnation(request.argument, "writes may be lost");
    server_.store.sync(request.subfile);
  }

  bool serve(const LockRequest& request) {
    validate(request.argument.range);
    claims_.emplace_back(subfile_to_lock(request.subfile).locks(), request.argument.range,
                         RangeLocks::Purpose::claim, request.argument.owner);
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
    interval_claims_.emplace_back(subfile_to_lock(request.subfile).interval_locks(),
                                  request.argument);
    if (!interval_claims_.back().granted()) ++server_.engine.counts.lock_waits;
  }

  void serve(const UnlockRequest& /*request*/) {
    queued_ = false;
    claims_.clear();
    interval_claims_.clear();
    claimed_subfiles_.clear();
  }

  int64_t serve(const AdvancePointerRequest& request) {
    require_incarnation(request.argument.incarnation, "the shared file pointer is lost");
    server_.store.open(request.subfile);  // A deleted file gets no new pointer.
    return server_.pointers.advance(request.subfile, request.argument);
  }

  void serve(const DropPointerRequest& request) {
    server_.pointers.drop(request.subfile, request.argument);
  }

 private:
  void require_incarnation(uint64_t incarnation, const std::string& consequence) const {
    if (incarnation == server_.incarnation) return;
    throw Error(Code::io, "the server restarted since the file was opened, so " + consequence);
  }

  Subfile& subfile_to_lock(SubfileId id) {
    require(!claimed_subfiles_.contains(id), "the connection holds a lock on the subfile already");
    return *claimed_subfiles_.emplace(id, server_.store.open(id)).first->second;
  }

  template <typename Request>
  void change_size(const Request& request, void (DiskFile::*change)(int64_t)) {
    validate(Range{0, request.argument});
    const auto subfile = server_.store.open(request.subfile);
    const RangeLocks::Guard guard(subfile->locks(), {0, max_offset}, RangeLocks::Purpose::write, 0);
    requester_.require_present();
    const Subfile::Change changing(*subfile);
    (subfile->file().*change)(request.argument);
  }

  IoServer& server_;
  Requester requester_;
  Accesses accesses_;
  std::map<SubfileId, std::shared_ptr<Subfile>> claimed_subfiles_;
  std::list<RangeLocks::Guard> claims_;
  std::list<IntervalLocks::Guard> interval_claims_;
  bool queued_ = false;  // Whether the client has yet to hear that the last of them is granted.
};

std::unique_ptr<Session> IoServer::open_session(Requester requester) {
  return std::make_unique<IoSession>(*this, std::move(requester));
}

}  // namespace

std::unique_ptr<Service> make_io_server(Disk& disk, const IoServerOptions& options) {
  return std::make_unique<IoServer>(disk, options);
}

}  // namespace clf
