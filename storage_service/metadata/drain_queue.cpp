#include "storage_service/metadata/drain_queue.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <cerrno>
#include <climits>

#include "base/file_time.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Type = DrainEntry::Type;
using State = ResolvedPath::State;

constexpr size_t max_entries = 4096;
constexpr int64_t max_reported_losses = 256;

void validate(const std::string& path) {
  require(path.starts_with('/') && path.size() < PATH_MAX, "its path is not absolute, or too long");
}

PendingEntry::Type shown_type(Type type) {
  using Shown = PendingEntry::Type;
  return type == Type::open_file ? Shown::open_file
         : type == Type::rename  ? Shown::rename
         : type == Type::remove  ? Shown::remove
                                 : Shown::sealed_file;
}

}  // namespace

// Numbers start at the time, so that a client's wait means the same entries after a restart.
DrainQueue::DrainQueue(const std::string& journal_path, DrainSite site, PendingMark mark)
    : state_(journal_path, std::move(site), std::move(mark)), last_number_(now_ns()) {
  if (state_.entries.empty()) return;
  last_number_ = std::max(last_number_, state_.entries.back().number);
  worker_.emplace(state_);
}

Response DrainQueue::handle(Kind kind, ByteReader& body) {
  return dispatch<ResolvePathRequest, BeginBufferRequest, SealBufferRequest, QueueChangeRequest,
                  AwaitDrainsRequest, ListPendingRequest>(*this, kind, body);
}

void DrainQueue::note_join() {
  const MutexLock lock(state_.mutex);
  if (state_.journal.exists()) update_filters();
}

void DrainQueue::update_filters() {
  try {
    state_.site.publish({{}, state_.filter_bits()});
  } catch (const Error& error) {
    spdlog::debug("not all hosts have the filter yet: {}", error.what());
  }
}

// From then on, the job's own calls on the entry's names wait for the queue. False if such a call
// is under way.
bool DrainQueue::claim_names(const DrainEntry& entry) {
  PublishFilterRequest request{{}, state_.filter_bits()};
  add_filter_bits(entry, request.bits);
  for (const std::string& path : {entry.name.path, entry.to.path}) {
    if (!path.empty()) request.claimed.push_back(PendingFilter::name_bit(last_name_of(path)));
  }
  return state_.site.publish(request);
}

DrainEntry* DrainQueue::find_file(uint64_t buffer) {
  const auto found = std::ranges::find_if(state_.entries, [&](const DrainEntry& entry) {
    return !entry.is_change() && entry.file.buffer == buffer;
  });
  return found == state_.entries.end() ? nullptr : &*found;
}

DrainEntry& DrainQueue::append(DrainEntry entry, uint64_t change) {
  if (!worker_) worker_.emplace(state_);
  entry.number = ++last_number_;
  state_.journal.store(entry, false, change);
  state_.changed.notify_all();
  return state_.entries.emplace_back(std::move(entry));
}

void DrainQueue::seal(const std::vector<DrainEntry*>& entries) {
  for (DrainEntry* entry : entries) {
    if (entry->type != Type::open_file) continue;
    DrainEntry sealed = *entry;
    sealed.type = Type::sealed_file;
    state_.journal.store(sealed, false);
    entry->type = Type::sealed_file;
    state_.changed.notify_all();
  }
}

ResolvedPath DrainQueue::serve(const ResolvePathRequest& request) {
  MutexLock lock(state_.mutex);
  Resolution found;
  state_.changed.wait(lock, [&]() REQUIRES(state_.mutex) {
    found = resolve(state_.entries, request.path);
    return found.entry == nullptr || found.entry != state_.changing;
  });
  ResolvedPath& resolved = found.resolved;
  resolved.queue_empty &= !state_.holds_up_a_job();
  if (resolved.file && request.with_content) {
    SubfileState& content = resolved.content.emplace(state_.site.content(*resolved.file));
    content.modified_ns = found.entry->modified_ns.value_or(content.modified_ns);
  }
  return resolved;
}

// The entry is `unbegun` until all is in place, so the worker cleans up after any failure or crash.
bool DrainQueue::serve(const BeginBufferRequest& request) {
  const RealFile& file = request.file;
  validate(file.path);
  require(file.buffer != 0 && file.writable && file.striping.first >= 0 &&
              0 < file.striping.factor && file.striping.factor <= max_subfiles,
          "its file is not a buffered one");
  const MutexLock lock(state_.mutex);
  if (const DrainEntry* known = find_file(file.buffer)) return known->is_file();
  const State before = resolve(state_.entries, file.path).resolved.state;
  if ((before != State::current && before != State::absent) || state_.entries.size() >= max_entries)
    return false;
  const Subfiles subfiles = state_.site.subfiles(file);
  const auto target = state_.site.examine(drain_target_of(file));
  if (!target) return false;

  state_.mark.add({file.path, drain_target_of(file)});
  DrainEntry& entry =
      append({.name = {file.path, request.directory}, .file = file, .job = request.job}, 0);
  DrainEntry begun = entry;
  try {
    attach(subfiles, {.file = file, .proof = Proof::given, .new_buffer = true});
    if (!claim_names(entry)) return false;
    // An absent name still has its old file, which leaves before this one arrives.
    if (before == State::current) {
      const auto made = state_.site.change(
          {{}, ChangePathRequest::Action::create, drain_target_of(file), file.path});
      begun.name.inode = made.value_or(RealIdentity()).inode;
    }
    begun.type = Type::open_file;
    begun.device = target->device;
    // Durable, or a power cut would leave a placeholder that nothing explains or removes.
    state_.journal.store(begun, true);
  } catch (const Error& error) {
    if (error.code() != Code::exists)
      spdlog::warn("{} is not buffered: {}", file.path, error.what());
    return false;
  }
  entry = std::move(begun);
  try {
    // Only now, since a placeholder that the journal lacks must serve as an ordinary empty file.
    if (entry.name.inode != 0)
      state_.site.change({{}, ChangePathRequest::Action::forbid, file.path});
  } catch (const Error& error) {
    spdlog::warn("the placeholder of {} stays readable: {}", file.path, error.what());
  }
  return true;
}

void DrainQueue::serve(const SealBufferRequest& request) {
  const MutexLock lock(state_.mutex);
  DrainEntry* entry = find_file(request.buffer);
  if (entry == nullptr) return;
  seal({entry});
  if (request.sync) state_.journal.store(*entry, true);
}

void DrainQueue::require_no_loss(uint64_t job) const {
  for (const DrainLoss& loss : state_.losses) {
    if (loss.job != job || !loss.holds_up || loss.reported) continue;
    throw Error(Code::io, loss.text +
                              ". To keep older files, renames, deletions and waits fail until "
                              "`clf drain` has reported that");
  }
}

// A loss stays for its job to find, up to a limit, since the job may have been killed.
std::vector<std::string> DrainQueue::report_losses(const ListPendingRequest& request) {
  std::vector<std::string> texts;
  std::vector<DrainLoss> kept;
  for (DrainLoss loss : state_.losses) {
    if (request.job == 0 ? !loss.reported : loss.job == request.job) {
      texts.push_back(loss.text);
      loss.reported = true;
    }
    if (!loss.reported || (loss.job != request.job && loss.job != 0))
      kept.push_back(std::move(loss));
  }
  if (!request.forget_losses || texts.empty()) return texts;
  auto spare = std::ranges::count_if(kept, &DrainLoss::reported) - max_reported_losses;
  std::erase_if(kept, [&](const DrainLoss& loss) { return loss.reported && spare-- > 0; });
  state_.journal.remove({}, kept);
  state_.losses = std::move(kept);
  state_.unmark_if_done();
  update_filters();
  return texts;
}

bool DrainQueue::is_related(const RealIdentity& found) const {
  return std::ranges::any_of(state_.entries, [&](const DrainEntry& entry) {
    return entry.is_file() && (entry.recovered || entry.device == found.device);
  });
}

// What the path will stand for. Nothing if the first server finds another file there than the
// client has. Sets `related` if the path is pending, or on a file system with a buffered file.
std::optional<QueuedName> DrainQueue::verify(const SeenPath& seen, bool& related) {
  validate(seen.path);
  const ResolvedPath resolved = resolve(state_.entries, seen.path).resolved;
  if (resolved.state != State::current) {
    related = true;
    return QueuedName{seen.path, seen.directory, resolved.inode};
  }
  try {
    const RealIdentity found = state_.site.examine(seen.path).value_or(RealIdentity());
    if (found.inode != seen.inode) return std::nullopt;
    related |= found.inode != 0 && is_related(found);
    return QueuedName{seen.path, seen.directory, found.inode, found.modified_ns};
  } catch (const Error& error) {
    if (error.code() == Code::unreachable) throw;
    return std::nullopt;
  }
}

Queued DrainQueue::serve(const QueueChangeRequest& request) {
  const MutexLock lock(state_.mutex);
  if (request.attempt.age_ms && state_.journal.has_receipt(request.attempt.change))
    return Queued::yes;
  require_no_loss(request.job);
  if (state_.entries.empty()) return Queued::unrelated;
  bool related = false;
  const std::optional<QueuedName> from = verify(request.from, related);
  const std::optional<QueuedName> to = request.to ? verify(*request.to, related) : QueuedName();
  if (from && from->inode == 0) throw system_error(from->path, ENOENT);
  if (!from || !to || state_.entries.size() >= max_entries) return Queued::must_wait;
  if (!related) return Queued::unrelated;
  if (request.no_replace && to->inode != 0) throw system_error(to->path, EEXIST);
  // POSIX leaves two names of one file as they are.
  if (from->inode == to->inode) return Queued::yes;
  DrainEntry change{.type = request.to ? Type::rename : Type::remove,
                    .name = *from,
                    .to = *to,
                    .job = request.job};
  // The filters come first, so that a failure leaves only some spare bits. A call may have changed
  // a name between the first look and the claim.
  const bool claimed = claim_names(change);
  if (!claimed || !verify(request.from, related) || (request.to && !verify(*request.to, related))) {
    update_filters();
    return claimed ? Queued::must_wait : Queued::busy;
  }
  seal(awaited(state_.entries, DrainScope::all, {}, last_number_));
  append(std::move(change), request.attempt.change);
  return Queued::yes;
}

DrainProgress DrainQueue::serve(const AwaitDrainsRequest& request) {
  MutexLock lock(state_.mutex);
  const uint64_t last = request.last != 0 ? request.last : last_number_;
  const auto find = [&]() REQUIRES(state_.mutex) {
    return awaited(state_.entries, request.scope, request.path, last);
  };
  std::vector<DrainEntry*> left = find();
  seal(left);
  for (DrainEntry* entry : left) {
    if (request.last != 0) continue;
    entry->retry_at_once = true;
    if (!entry->failure) continue;
    entry->failure.reset();
    entry->due = {};
    state_.changed.notify_all();
  }
  // A failure ends the wait only when no other entry can get any further.
  const auto stuck = [&]() REQUIRES(state_.mutex) {
    return std::ranges::all_of(unblocked(state_.entries), [&](const DrainEntry* entry) {
      return entry->failure || std::ranges::count(left, entry) == 0;
    });
  };
  const bool over = state_.changed.wait_for(lock, 1s, [&]() REQUIRES(state_.mutex) {
    left = find();
    return left.empty() || stuck();
  });
  if (left.empty() && request.job) require_no_loss(*request.job);
  if (left.empty()) return {};
  const DrainEntry& first = *left.front();
  if (over && first.failure) throw Error(*first.failure);
  return {last, std::ranges::count_if(left, &DrainEntry::is_file), first.bytes_left,
          first.name.path};
}

PendingList DrainQueue::serve(const ListPendingRequest& request) {
  const MutexLock lock(state_.mutex);
  PendingList list{.losses = report_losses(request)};
  bool servers_answer = true;
  for (const DrainEntry& entry : state_.entries) {
    if (entry.type == Type::unbegun) continue;
    PendingEntry& shown = list.entries.emplace_back(
        PendingEntry{shown_type(entry.type), entry.name.path, entry.to.path, -1,
                     entry.failure ? entry.failure->what() : ""});
    try {
      if (entry.is_file() && &entry != state_.changing && servers_answer)
        shown.size = state_.site.content(entry.file).size;
    } catch (const Error& error) {
      servers_answer = error.code() != Code::timed_out;
    }
  }
  return list;
}

}  // namespace clf
