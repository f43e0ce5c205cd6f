#include "storage_service/rpc/subfiles.hpp"

#include <algorithm>
#include <atomic>
#include <numeric>

#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/pitfalls.hpp"
#include "falls_core/tiling.hpp"
#include "falls_core/unite.hpp"
#include "rdma_transport/process.hpp"

namespace clf {
namespace {

// Past this many pieces, an extent of a subfile is reported as one file range, gaps included.
constexpr int64_t max_listed_pieces = int64_t{1} << 16;

// After one server has refused a reservation, the others give theirs back.
void trim(const Subfiles& subfiles, const std::vector<size_t>& chosen) {
  try {
    subfiles.ask<TrimSubfileRequest>(chosen);
  } catch (const Error&) {
    return;  // The refusal is the error to report.
  }
}

std::vector<SubfileState> by_subfile(size_t count, const std::vector<size_t>& asked,
                                     const std::vector<SubfileState>& replies) {
  std::vector<SubfileState> states(count);
  for (size_t i = 0; i < asked.size(); ++i) states[asked[i]] = replies[i];
  return states;
}

// The last result is kept, since most files are striped alike and there may be many servers.
std::shared_ptr<const std::vector<FallsSet>> stripes_of(const Striping& striping) {
  struct Last {
    Mutex mutex;
    int64_t unit GUARDED_BY(mutex) = 0;
    std::shared_ptr<const std::vector<FallsSet>> stripes GUARDED_BY(mutex);
  };
  auto& last = process_state<Last>();
  const MutexLock lock(last.mutex);
  if (last.stripes && last.unit == striping.unit && std::ssize(*last.stripes) == striping.factor)
    return last.stripes;
  const std::vector<Pitfalls> round_robin{
      {.right = striping.unit - 1, .distance = striping.unit, .processes = striping.factor}};
  std::vector<FallsSet> stripes;
  stripes.reserve(striping.factor);
  for (int32_t i = 0; i < striping.factor; ++i)
    stripes.push_back(
        tile(element(round_robin, i), 0, checked_mul(striping.unit, striping.factor)));
  last.stripes = std::make_shared<const std::vector<FallsSet>>(std::move(stripes));
  last.unit = striping.unit;
  return last.stripes;
}

}  // namespace

// What is known of the subfiles in use. Their number only grows.
struct Subfiles::Usage {
  void add(const UsedSubfiles& used) {
    for (size_t i = 0; !used && i < known.size(); ++i) known[i] = true;
    for (const uint32_t subfile : used.value_or(std::vector<uint32_t>())) {
      if (subfile >= known.size())
        throw Error(Code::malformed, "a file uses a subfile that it lacks");
      known[subfile] = true;
    }
  }

  AskUsage ask;
  uint64_t manager_boot;
  std::atomic<int64_t> modified_ns;
  std::vector<std::atomic<bool>> known;
};

Subfiles::Subfiles(LinkPool& links, const Ticket& ticket, std::optional<Transport> transport,
                   AskUsage ask_usage, std::vector<uint64_t> versions)
    : links_(links),
      file_(ticket.attributes.id),
      servers_(ticket.servers),
      transport_(transport),
      versions_(std::move(versions)) {
  const Striping& striping = ticket.attributes.striping;
  if (striping.factor != std::ssize(servers_) ||
      (!ticket.subfiles.empty() && ticket.subfiles.size() != servers_.size())) {
    throw Error(Code::malformed, "a file's layout does not match its list of servers");
  }
  while (server_count_ < servers_.size() && servers_[server_count_].index != servers_[0].index)
    ++server_count_;
  bytes_ = ticket.subfiles.empty() ? stripes_of(striping)
                                   : std::make_shared<const std::vector<FallsSet>>(ticket.subfiles);
  usage_.reset(new Usage{std::move(ask_usage), ticket.manager_boot, ticket.attributes.modified_ns,
                         std::vector<std::atomic<bool>>(count())});
  usage_->add(ticket.used);
}

std::vector<size_t> Subfiles::all() const {
  std::vector<size_t> all(count());
  std::iota(all.begin(), all.end(), 0);
  return all;
}

bool Subfiles::known_in_use(size_t subfile) const {
  return usage_->known[subfile];
}

void Subfiles::note_in_use(size_t subfile) const {
  if (!known_in_use(subfile)) usage_->known[subfile] = true;
}

void Subfiles::refresh_usage() const {
  if (!usage_->ask) return;
  const FileUsage usage = usage_->ask(file_);
  // A power cut may have taken a subfile together with its record. Only its server's new boot id
  // then shows that writes are lost.
  usage_->add(usage.manager_boot == usage_->manager_boot ? usage.used : std::nullopt);
  usage_->modified_ns = usage.modified_ns;
}

std::vector<size_t> Subfiles::in_use() const {
  std::vector<size_t> used = all();
  const auto unknown = [this](size_t subfile) { return !known_in_use(subfile); };
  if (std::ranges::any_of(used, unknown)) refresh_usage();
  std::erase_if(used, unknown);
  return used;
}

void Subfiles::confirm_if_empty(const std::vector<SubfileState>& states) const {
  if (std::ranges::none_of(states, &SubfileState::in_use)) refresh_usage();
}

// Some servers may answer before a truncation and others after it, which gives neither the old size
// nor the new one. So all are asked again, until none has made a truncation in between.
std::vector<SubfileState> Subfiles::confirmed(std::vector<SubfileState> states) const {
  constexpr auto truncations = &SubfileState::truncations;
  std::vector<SubfileState> before(count());
  while (!std::ranges::equal(states, before, {}, truncations, truncations))
    before = std::exchange(states, states_once());
  return states;
}

std::vector<SubfileState> Subfiles::states_once() const {
  const std::vector<size_t> used = in_use();
  const std::vector<SubfileState> replies = ask<StatSubfileRequest>(used);
  if (!used.empty()) confirm_if_empty(replies);
  return by_subfile(count(), used, replies);
}

std::vector<SubfileState> Subfiles::set_modified(int64_t ns) const {
  const auto set_on = [&](const std::vector<size_t>& chosen) {
    return by_subfile(count(), chosen, ask<SetModifiedRequest>(chosen, [=](size_t) { return ns; }));
  };
  std::vector<SubfileState> states = set_on(in_use());
  if (std::ranges::none_of(states, &SubfileState::in_use)) {
    link(0)->call(ExtendSubfileRequest{{}, id(0), 0});  // Makes one that can keep the time.
    states = set_on({0});
  }
  return confirmed(std::move(states));
}

size_t Subfiles::holder_of(int64_t offset) const {
  for (size_t i = 0; i < count(); ++i) {
    if (part_of(i, {offset, offset + 1}).length() > 0) return i;
  }
  throw Error(Code::malformed, "a file's layout has no subfile for one of its bytes");
}

Subfiles Subfiles::at(std::vector<ServerAddress> servers) const {
  Subfiles moved = *this;
  moved.servers_ = std::move(servers);
  return moved;
}

SubfileState Subfiles::file_state(const std::vector<SubfileState>& states) const {
  // A write reaches only some subfiles, and must win over a future time that the others still have.
  SubfileState file{.modified_ns = INT64_MIN,
                    .postdated = std::ranges::all_of(states, [](const SubfileState& each) {
                      return each.postdated || !each.in_use;
                    })};
  for (size_t i = 0; i < count(); ++i) {
    if (!states[i].in_use) continue;
    file.in_use = true;
    if (states[i].postdated == file.postdated)
      file.modified_ns = std::max(file.modified_ns, states[i].modified_ns);
    file.stored_bytes += states[i].stored_bytes;
    const int64_t size = std::min(states[i].size, bytes(i).size());
    if (size > 0) file.size = std::max(file.size, bytes(i).offset_of(size - 1) + 1);
  }
  return file.in_use ? file : SubfileState{.modified_ns = usage_->modified_ns};
}

// The size is the end of the last byte that any subfile holds, so one request makes a file longer.
void Subfiles::extend(int64_t size) const {
  if (size == 0) return;
  const size_t last = holder_of(size - 1);
  link(last)->call(ExtendSubfileRequest{{}, id(last), bytes(last).index_of(size)});
}

void Subfiles::preallocate(int64_t size) const {
  const auto part = [&](size_t i) { return bytes(i).index_of(size); };
  std::vector<size_t> holders = all();
  std::erase_if(holders, [&](size_t i) { return part(i) == 0; });
  try {
    ask<AllocateSubfileRequest>(holders, part);
  } catch (const Error& error) {
    if (error.code() != Code::timed_out && error.code() != Code::unreachable) trim(*this, holders);
    throw;
  }
  // The file grows in one step. The other subfiles follow, so that no trim takes their space.
  extend(size);
  ask<ExtendSubfileRequest>(holders, part);
  // Until then, the trim after another client's failure could take it.
  ask<AllocateSubfileRequest>(holders, part);
}

Attributes Subfiles::complete(Attributes attributes,
                              const std::vector<SubfileState>& states) const {
  const SubfileState state = file_state(states);
  attributes.size = state.size;
  attributes.modified_ns = state.modified_ns;
  attributes.stored_bytes = state.stored_bytes;
  return attributes;
}

std::vector<Range> Subfiles::stored_ranges(Range in_file) const {
  const std::vector<size_t> used = in_use();
  const auto stored = ask<StoredRangesRequest>(used, [&](size_t i) { return part_of(i, in_file); });
  std::vector<Range> pieces;
  for (size_t reply = 0; reply < used.size(); ++reply) {
    const size_t i = used[reply];
    for (const Range& extent : stored[reply]) {
      if (extent.length() <= 0 || !part_of(i, in_file).contains(extent))
        throw Error(Code::malformed, "a server names bytes that it was not asked about");
      const FallsSet bytes = slice((*bytes_)[i], extent.lower, extent.upper);
      if (bytes.pieces() > max_listed_pieces - std::ssize(pieces)) {
        pieces.push_back({bytes.lower(), bytes.upper()});
        continue;
      }
      for_each_piece(Cursor(bytes), [&](int64_t offset, int64_t length) {
        pieces.push_back({offset, offset + length});
      });
    }
  }
  return joined(std::move(pieces));
}

}  // namespace clf
