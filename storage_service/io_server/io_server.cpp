#include "storage_service/io_server/io_server.hpp"

#include <fmt/core.h>

#include <list>
#include <map>

#include "storage_service/io_server/merger.hpp"
#include "storage_service/io_server/shared_pointers.hpp"
#include "storage_service/io_server/subfile_store.hpp"
#include "storage_service/io_server/window_io.hpp"

namespace clf {
namespace {

void require(bool holds, const char* otherwise) {
  if (!holds) throw Error(Code::malformed, std::string("malformed request: ") + otherwise);
}

void validate(Range range) {
  require(0 <= range.lower && range.lower <= range.upper && range.upper <= max_file_size,
          "its offsets are out of range");
}

void validate(const AccessRequest& request, int64_t staging_size) {
  validate(request.range);
  require(request.staging_offset >= 0 && request.length >= 0 &&
              request.length <= staging_size - request.staging_offset,
          "its bytes lie outside the staging area");
  require(request.projection != 0 || request.length == request.range.length(),
          "its length differs from its range");
  if (const auto& membership = request.membership) {
    require(
        min_window_size <= membership->window_size && membership->window_size <= max_window_size,
        "its window size is out of range");
    require(request.range.upper <= membership->next && membership->next <= membership->end,
            "its place in the collective contradicts its range");
  }
}

// What all connections share.
struct IoServer final : Service {
  IoServer(Disk& disk, const IoServerOptions& options)
      : incarnation(options.incarnation),
        store(disk, options.directory, options.lock_patience),
        windows(measure_disk_costs(disk, options.directory + "/calibration"), counts),
        merger(options.merge_patience, counts) {}

  std::unique_ptr<Session> open_session(Requester requester) override;
  std::vector<Counter> counters() const override { return counts.snapshot(); }

  uint64_t incarnation;
  IoCounters counts;
  SubfileStore store;
  WindowIo windows;
  Merger merger;
  SharedPointers pointers;
};

class IoSession final : public Session {
 public:
  IoSession(IoServer& server, Requester requester)
      : server_(server), requester_(std::move(requester)) {}

  Response handle(Kind kind, ByteReader& body) override {
    ++server_.counts.requests;
    if (kind == Kind::access) return access(body);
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
    const DiskFile::State state = server_.store.open(request.subfile)->file().state();
    return {state.size, state.modified_ns};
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
    queued_ = true;
    queued_ = !interval_claims_.back().await();
    return !queued_;
  }

  void queue(const LockIntervalsRequest& request) {
    const FallsSet& bytes = request.argument.bytes;
    require(bytes.order() == Order::ascending && bytes.weight() <= IntervalClaim::max_weight,
            "its intervals are not ascending, or too many");
    ++server_.counts.locks;
    interval_claims_.emplace_back(subfile_to_lock(request.subfile).interval_locks(),
                                  request.argument);
    if (!interval_claims_.back().granted()) ++server_.counts.lock_waits;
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
    (subfile->file().*change)(request.argument);
  }

  Response access(ByteReader& body) {
    const auto request_size = static_cast<int64_t>(body.remaining());
    const auto request = get_rest<AccessRequest>(body);
    // First of all, because the chunks behind this one count on it even if this one fails.
    update_projections(request);
    if (request.description) {
      ++server_.counts.descriptions;
      server_.counts.description_bytes += request_size;
    }
    validate(request, std::ssize(requester_.staging));

    const auto subfile = server_.store.open(request.subfile);
    Range range = request.range;
    if (!request.write && !request.pad) {
      range.upper = std::clamp(subfile->file().state().size, range.lower, range.upper);
    }
    const auto data = requester_.staging.subspan(request.staging_offset, request.length);
    Chunk chunk(requester_, projection_of(request), range, data);
    move(request, *subfile, chunk);
    chunk.throw_if_failed();

    const int64_t moved = chunk.bytes_taken();
    require(moved == request.length || range.upper < request.range.upper,
            "its projection names fewer bytes than its length");
    (request.write ? server_.counts.bytes_written : server_.counts.bytes_read) += moved;
    return {encode_reply(moved), request.write ? ByteSpan() : data.first(moved)};
  }

  void update_projections(const AccessRequest& request) {
    for (const uint64_t id : request.forget) projections_.erase(id);
    if (!request.description) return;
    require(request.description->bytes.order() == Order::ascending &&
                request.description->subfile.order() == Order::ascending,
            "its projection is not ascending");
    if (projections_.size() >= max_cached_projections) {
      throw Error(Code::limit, fmt::format("a connection may keep no more than {} projections",
                                           max_cached_projections));
    }
    projections_[request.projection] = *request.description;
  }

  SubfileProjection projection_of(const AccessRequest& request) const {
    if (request.projection == 0) return {every_byte_};
    const auto found = projections_.find(request.projection);
    require(found != projections_.end(), "its projection is unknown");
    return found->second;
  }

  void move(const AccessRequest& request, Subfile& subfile, Chunk& chunk) {
    const bool dense = request.projection == 0;
    int64_t window_size = default_window_size;
    if (const auto& membership = request.membership) {
      window_size = membership->window_size;
      // A chunk that is one large access already gains nothing by being copied into a window.
      if (!dense || request.length < window_size / 2) {
        server_.merger.serve(request, chunk, [&](std::span<Chunk* const> chunks, int64_t upper) {
          move_window(request, subfile, chunks, upper);
        });
        return;
      }
      server_.merger.pass(request);
    }
    Chunk* const alone = &chunk;
    while (!chunk.finished()) {
      const Range rest = chunk.rest();
      move_window(request, subfile, {&alone, 1},
                  dense ? rest.upper : window_end(rest.lower, window_size));
    }
  }

  // A failure goes to every chunk, since none can know how much of it was served.
  void move_window(const AccessRequest& request, Subfile& subfile, std::span<Chunk* const> chunks,
                   int64_t upper) {
    try {
      std::vector<Share> shares;
      for (Chunk* chunk : chunks) {
        if (Share share = chunk->take(upper); !share.data.empty())
          shares.push_back(std::move(share));
      }
      if (shares.empty()) return;
      if (shares.size() > 1) ++server_.counts.merged_windows;
      if (request.write) {
        server_.windows.write(subfile, std::move(shares), request.sieving,
                              request.membership ? 0 : request.owner);
      } else {
        server_.windows.read(subfile, shares, request.sieving);
      }
    } catch (const std::exception&) {
      for (Chunk* chunk : chunks) chunk->fail(current_error());
    }
  }

  IoServer& server_;
  Requester requester_;
  const FallsSet every_byte_ = FallsSet::segment(0, max_file_size);
  std::map<uint64_t, SubfileProjection> projections_;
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
