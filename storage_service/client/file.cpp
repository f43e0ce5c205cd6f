#include "storage_service/client/file.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <deque>

#include "base/checked.hpp"
#include "base/ids.hpp"
#include "base/mutex.hpp"
#include "storage_service/client/held_files.hpp"
#include "storage_service/client/server_locks.hpp"
#include "storage_service/protocol/drain_requests.hpp"
#include "storage_service/rpc/file_servers.hpp"
#include "storage_service/rpc/real_subfiles.hpp"
#include "storage_service/view_io/non_monotonic_view.hpp"
#include "storage_service/view_io/subfile_io.hpp"
#include "storage_service/view_io/view_state.hpp"

namespace clf {
namespace {

// Libraries such as HDF5 set the same few views again and again. Knowing them again saves
// projecting and sending them.
constexpr size_t remembered_views = 8;
// A long list is kept only while it is the latest view.
constexpr int64_t max_remembered_weight = 4096;

void check_view(int64_t displacement, const FallsSet& pattern, int64_t period, bool writable) {
  const auto refuse = [](const std::string& cause) {
    throw Error(Code::illegal_view, "illegal view: " + cause);
  };
  if (displacement < 0) refuse(fmt::format("its displacement {} is negative", displacement));
  if (pattern.empty()) return;
  if (pattern.lower() < 0) refuse(fmt::format("it has the negative offset {}", pattern.lower()));
  if (period < 0) refuse(fmt::format("its period (extent) {} is negative", period));
  if (pattern.order() == Order::unordered) refuse("its offsets decrease");
  if (pattern.order() == Order::overlapping && writable) {
    refuse("its pieces overlap, which only a read-only file allows");
  }
}

// The view that an access uses: its own, or one tile of it if the view is non-monotonic but the
// access lies in one ascending tile. `view` is null if there is nothing to move.
struct EffectiveView {
  std::shared_ptr<ViewState> tile;
  ViewState* view = nullptr;
  Range range;

  bool ascending() const { return view->bytes().order() == Order::ascending; }
};

EffectiveView effective_view(ViewState& view, int64_t view_offset, int64_t length) {
  const Range range = view.checked_range(view_offset, length);
  if (range.length() == 0) return {};
  EffectiveView direct{nullptr, &view, range};
  if (direct.ascending() || view.pattern().order() != Order::ascending) return direct;
  const Range tiles = view.tiles_of(range);
  if (tiles.length() > 1) return direct;
  const int64_t start = tiles.lower * view.pattern().size();
  const auto tile = view.only_tile(tiles.lower);
  return {tile, tile.get(), {range.lower - start, range.upper - start}};
}

// Where a collective counts on all its ranks, tells the servers not to wait for this one.
void opt_out(const Subfiles& subfiles, const EffectiveView& used, const Collective* collective,
             bool write) {
  if (collective != nullptr && collective->expected_everywhere > 1 &&
      (used.view == nullptr || !used.ascending()))
    announce_absence(subfiles, *collective, write);
}

TruncateRequest truncation_of(const Subfiles& subfiles, int64_t size) {
  TruncateRequest request;
  request.truncations.reserve(subfiles.count());
  for (size_t i = 0; i < subfiles.count(); ++i)
    request.truncations.push_back(
        {subfiles.id(i), subfiles.server(i).index, subfiles.bytes(i).index_of(size)});
  if (size > 0) request.last = static_cast<uint32_t>(subfiles.holder_of(size - 1));
  return request;
}

}  // namespace

struct File::State {
  std::shared_ptr<Client> client;
  Ticket ticket;
  FileOptions options;
  FileServers servers;
  uint64_t owner = random_id();
  std::atomic<Sieving> sieving = Sieving::automatic;
  View whole{std::make_shared<ViewState>(0, FallsSet::segment(0, 1), 1)};
  Mutex mutex;
  std::deque<View> recent_views GUARDED_BY(mutex);
  Mutex stepping;  // Held for a whole step: the server remembers only each owner's last.
  uint64_t steps GUARDED_BY(stepping) = 0;

  // Runs `action`, and puts the file's name before any error.
  template <typename Action>
  auto naming(Action action) const {
    try {
      return action();
    } catch (const Error& error) {
      throw error.within(ticket.shown());
    }
  }

  // Repeats action(subfiles, retries) on a real file if a server has lost its attachment, or must
  // first drain its buffer.
  template <typename Action>
  auto while_attached(const Subfiles& subfiles, Retries retries, Action action) const {
    for (bool attached_again = false;; retries = retries.repeated()) {
      try {
        return action(subfiles, retries);
      } catch (const Error& error) {
        if (ticket.real && error.code() == Code::in_progress) continue;
        if (!ticket.real || error.code() != Code::stale || std::exchange(attached_again, true))
          throw;
        attach(subfiles, {*ticket.real, Proof::given});
      }
    }
  }

  // Has the drain of a buffered file start, if this open may have written to it.
  void seal(bool sync) const {
    if (!ticket.real || ticket.real->buffer == 0 || !options.writable) return;
    naming([&] { client->ask_manager(SealBufferRequest{{}, ticket.real->buffer, sync}); });
  }

  // See FileServers::with_relocation.
  template <typename Action>
  auto at_servers(Action action) {
    return naming([&] {
      return servers.with_relocation([&](const Subfiles& subfiles, const Retries& retries) {
        fence_truncations();
        return while_attached(subfiles, retries, action);
      });
    });
  }

  // A truncation that this client has abandoned must precede its next call or never happen, so its
  // connection is fenced. If the manager has committed it already, the servers keep that order.
  void fence_truncations() const {
    LinkPool::AbandonedRequests& abandoned = client->links().abandoned();
    const uint64_t truncations = abandoned.truncations;
    if (truncations == abandoned.fenced_truncations) return;
    reach_manager(client->links(), client->config_path());
    abandoned.fenced_truncations = truncations;
  }

  // As at_servers, for a change that can make the file longer.
  template <typename Action>
  void change_at_servers(Action action) {
    try {
      at_servers([&](const Subfiles& subfiles, const Retries& retries) {
        if (!options.writable) throw Error(Code::bad_mode, "the file is not open for writing");
        try {
          action(subfiles, retries);
        } catch (const Error& error) {
          if (ticket.real || !client->may_have_room_now(error)) throw;
          action(subfiles, retries.repeated());
        }
      });
    } catch (const Error& error) {
      if (error.code() == Code::timed_out || error.code() == Code::unreachable)
        client->links().note_abandoned_growth(ticket.attributes.id);
      throw;
    }
  }

  // Locks each subfile that has bytes in `in_file`, with argument_for(the range in that subfile).
  template <typename Request, typename ArgumentFor>
  std::shared_ptr<Lock> lock(Range in_file, ArgumentFor argument_for) {
    std::set<int32_t> involved;
    const auto layout = servers.current();
    for (size_t i = 0; i < layout->count(); ++i) {
      if (layout->part_of(i, in_file).length() > 0) involved.insert(layout->server(i).index);
    }
    return servers.retry_lock([&] {
      const auto pin = servers.pin(involved);
      const auto take = [&](const Subfiles& subfiles, const Retries&) {
        auto held = std::make_shared<Lock>(client, pin);
        for (size_t i = 0; i < subfiles.count(); ++i) {
          if (const Range range = subfiles.part_of(i, in_file); range.length() > 0)
            held->add(subfiles, i, Request{{}, subfiles.id(i), argument_for(range)});
        }
        return held;
      };
      return while_attached(*servers.current(), Retries({}), take);
    });
  }

  // A retry is an independent access, since the other ranks have long been served.
  Access access(const EffectiveView& used, const Memory& memory, const Collective* collective,
                const Retries& retries) const {
    return {*used.view, used.range.lower, memory, retries.again() ? nullptr : collective,
            owner,      sieving};
  }
};

File::File(std::shared_ptr<Client> client, Ticket ticket, const FileOptions& options) {
  Client& instance = *client;
  instance.expect_service();
  Subfiles subfiles(
      instance.links(), ticket, options.transport.value_or(instance.config().transport),
      [&instance](uint64_t file) {
        return instance.held_files().reach_manager()->call(FileUsageRequest{{}, file});
      },
      options.versions);
  // Cache managers are not waited for, since the access can go to the I/O servers instead.
  const auto timeout =
      options.versions.empty() ? instance.config().reconnect : std::chrono::seconds();
  state_.reset(new State{std::move(client),
                         std::move(ticket),
                         options,
                         {[&instance] { return instance.members(); }, std::move(subfiles),
                          options.writable, timeout}});
}

File::~File() = default;

const std::shared_ptr<Client>& File::client() const {
  return state_->client;
}

const Ticket& File::ticket() const {
  return state_->ticket;
}

const View& File::whole() const {
  return state_->whole;
}

Transport File::connect(int32_t rank) {
  return state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    return subfiles.link(rank % subfiles.count())->channel().transport();
  });
}

void File::set_sieving(Sieving sieving) {
  state_->sieving = sieving;
}

View File::make_view(int64_t displacement, const FallsSet& pattern, int64_t period) {
  check_view(displacement, pattern, period, state_->options.writable);
  const MutexLock lock(state_->mutex);
  auto& recent = state_->recent_views;
  const auto known = std::ranges::find_if(
      recent, [&](const View& view) { return view.state().is(displacement, pattern, period); });
  if (known != recent.end()) {
    std::rotate(recent.begin(), known, known + 1);
  } else {
    std::erase_if(recent, [](const View& view) {
      return view.state().pattern().weight() > max_remembered_weight;
    });
    recent.emplace_front(std::make_shared<ViewState>(displacement, pattern, period));
    if (recent.size() > remembered_views) recent.pop_back();
  }
  return recent.front();
}

int64_t File::read(const View& view, int64_t view_offset, const Memory& target,
                   const Collective* collective) {
  return state_->at_servers([&](const Subfiles& subfiles, const Retries& retries) -> int64_t {
    if (!state_->options.readable) throw Error(Code::bad_mode, "the file is not open for reading");
    const EffectiveView used = effective_view(view.state(), view_offset, target.size());
    if (!retries.again()) opt_out(subfiles, used, collective, false);
    if (used.view == nullptr) return 0;
    const Access access = state_->access(used, target, collective, retries);
    const int64_t got = used.ascending() ? read_subfiles(subfiles, access)
                                         : read_non_monotonic(subfiles, whole().state(), access);
    if (state_->options.moved) state_->options.moved->read += got;
    return got;
  });
}

void File::write(const View& view, int64_t view_offset, const Memory& source,
                 const Collective* collective) {
  state_->change_at_servers([&](const Subfiles& subfiles, const Retries& retries) {
    const EffectiveView used = effective_view(view.state(), view_offset, source.size());
    if (!retries.again()) opt_out(subfiles, used, collective, true);
    if (source.size() == 0) return;
    if (used.view == nullptr) throw Error(Code::illegal_view, "cannot write through an empty view");
    (used.ascending() ? write_subfiles : write_non_monotonic)(
        subfiles, state_->access(used, source, collective, retries));
  });
  if (state_->options.moved) state_->options.moved->written += source.size();
}

std::vector<int32_t> File::subfiles_touched(const View& view, int64_t view_offset, int64_t length) {
  return state_->naming([&] {
    const auto subfiles = state_->servers.current();
    std::vector<int32_t> touched(subfiles->count());
    const EffectiveView used = effective_view(view.state(), view_offset, length);
    if (used.view == nullptr || !used.ascending()) return touched;
    for (size_t i = 0; i < touched.size(); ++i) {
      touched[i] = touches(*subfiles, i, *used.view, used.range) ? 1 : 0;
    }
    return touched;
  });
}

Attributes File::stat() {
  return state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    return subfiles.complete(state_->ticket.attributes);
  });
}

int64_t File::size() {
  return stat().size;
}

File::Versions File::versions(uint64_t managers) {
  return state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    const auto states = subfiles.ask_all<StatSubfileRequest>([=](size_t) { return managers; });
    subfiles.confirm_if_empty(states);
    Versions versions{subfiles.file_state(states).size};
    for (const SubfileState& state : states) versions.of_subfiles.push_back(state.version);
    return versions;
  });
}

std::vector<Range> File::stored_ranges(Range file_offsets) {
  return state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    check_file_offset(file_offsets.lower);
    check_file_offset(file_offsets.upper);
    return file_offsets.length() > 0 ? subfiles.stored_ranges(file_offsets) : std::vector<Range>();
  });
}

void File::set_modified(int64_t ns) {
  state_->at_servers([&](const Subfiles& subfiles, const Retries&) { subfiles.set_modified(ns); });
}

// Size 0 always truncates, because that clears the record of a failed sync. So does any size after
// an abandoned change, because only a truncation waits for that change's disk calls.
void File::resize(int64_t size) {
  uint64_t change = 0;
  bool growing = false;  // A retry must not truncate what was written after the first attempt.
  const bool abandoned = state_->client->links().has_abandoned_growth(ticket().attributes.id);
  const bool must_truncate = size == 0 || abandoned;
  state_->change_at_servers([&](const Subfiles& subfiles, const Retries& retries) {
    check_file_offset(size);
    if (const auto& real = ticket().real) return resize_real(subfiles, *real, {size});
    if (change == 0) {
      // The change may be on its way to an unused subfile. Any request to that server fences it
      // off.
      if (abandoned) subfiles.ask_all<StatSubfileRequest>();
      growing = growing || subfiles.file_state().size <= size;
      if (growing) {
        subfiles.extend(size);
        if (!must_truncate) return;
      }
      change = random_id();
    }
    TruncateRequest request = truncation_of(subfiles, size);
    request.attempt = {change, retries.age_ms()};
    state_->client->truncate(request);
  });
}

void File::preallocate(int64_t size) {
  state_->change_at_servers([&](const Subfiles& subfiles, const Retries&) {
    check_file_offset(size);
    if (const auto& real = ticket().real) return resize_real(subfiles, *real, {size, true});
    subfiles.preallocate(size);
  });
}

void File::sync() {
  state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    state_->servers.require_same_boots();
    subfiles.sync();
  });
  if (ticket().real) return state_->seal(true);
  state_->naming([&] { state_->client->sync_name(state_->ticket); });
}

void File::release_hold() {
  state_->client->held_files().release(state_->ticket.hold);
}

void File::close_real() {
  state_->ticket.holding.reset();
  state_->at_servers(
      [](const Subfiles& subfiles, const Retries&) { subfiles.ask_all<DetachRealRequest>(); });
  state_->seal(false);
}

std::vector<CopyProgress> File::copy_slices(uint64_t stored, bool to_real, bool sync,
                                            const std::vector<CopyProgress>& from) {
  return state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    return subfiles.send_all([&](size_t i) {
      const SubfileId own = subfiles.id(i);
      return CopyRealRequest{
          {}, {stored, own.index}, {own.file, to_real, from.at(i).reached, sync}};
    });
  });
}

std::shared_ptr<File::Lock> File::lock(int64_t file_offset, int64_t length) {
  return state_->naming([&] {
    const Range in_file{file_offset, checked_add(file_offset, length)};
    check_file_offset(in_file.lower);
    check_file_offset(in_file.upper);
    return state_->lock<LockRequest>(in_file, [&](Range range) {
      return Claim{state_->owner, range};
    });
  });
}

std::shared_ptr<File::Lock> File::lock_intervals(const FallsSet& bytes, bool exclusive) {
  return state_->naming([&] {
    return state_->lock<LockIntervalsRequest>({bytes.lower(), bytes.upper()}, [&](Range) {
      return IntervalClaim{exclusive, bytes};
    });
  });
}

void File::unlock(Lock& lock) {
  state_->naming([&] {
    if (const auto failure = lock.release()) throw failure->within("a lock was lost");
  });
}

// The pointer lives with the first subfile, so those of many files spread over the servers.
int64_t File::advance(const SharedPointer& pointer, int64_t distance) {
  const MutexLock one_at_a_time(state_->stepping);
  const PointerStep step{pointer.group, state_->owner, ++state_->steps,
                         pointer.epoch, pointer.start, distance};
  return state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    state_->servers.require_same_boots();
    return subfiles.link(0)->call(AdvancePointerRequest{{}, subfiles.id(0), step});
  });
}

void File::drop(const SharedPointer& pointer) {
  state_->at_servers([&](const Subfiles& subfiles, const Retries&) {
    subfiles.link(0)->call(DropPointerRequest{{}, subfiles.id(0), pointer.group});
  });
}

}  // namespace clf
