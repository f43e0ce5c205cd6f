#include "streams/session.hpp"

#include <unistd.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <utility>

#include "base/ids.hpp"
#include "base/mutex.hpp"

namespace clf::streams {
namespace {

// For failures that the library cannot throw to the program.
void warn(const std::string& text) noexcept {
  std::fprintf(stderr, "clf streams: %s\n", text.c_str());
}

// Set to turn an exit status of 0 into 1, once the program's exit handlers have run. A process id,
// so that a forked child keeps its own status.
std::atomic<pid_t> failed_process = 0;

void correct_status(int status, void* /*argument*/) {
  if (status != 0 || failed_process != ::getpid()) return;
  warn("the exit status is 1, because a file that was being written could not be closed");
  std::fflush(nullptr);
  ::_exit(1);
}

// Handlers run in the reverse order of their registration, so this one must be there before the
// program's.
[[gnu::constructor]] void register_exit_handler() {
  ::on_exit(correct_status, nullptr);
}

using SessionsById = std::map<int64_t, std::shared_ptr<Session>>;

// The sessions that this rank has abandoned, or has heard to be abandoned.
struct Abandoned {
  int64_t count() {
    const MutexLock lock(mutex);
    return std::ssize(sessions);
  }
  void add(SessionsById added) {
    const MutexLock lock(mutex);
    sessions.merge(added);
  }
  // Removes the sessions of the same ranks as `group`, so that no other thread tries to end them.
  SessionsById take(const Group& group) {
    const MutexLock lock(mutex);
    SessionsById taken;
    for (const auto& each : sessions) {
      if (each.second->group().has_same_ranks_as(group)) taken.insert(each);
    }
    for (const auto& each : taken) sessions.erase(each.first);
    return taken;
  }

  Mutex mutex;
  SessionsById sessions GUARDED_BY(mutex);
  // Those that MPI_Finalize has reached, in the same order on all ranks. Only its thread uses this.
  std::vector<std::shared_ptr<Session>> detached;
};

// Never destroyed: MPI_Finalize may be called from an exit handler.
Abandoned& abandoned() {
  static auto* const instance = new Abandoned;
  return *instance;
}

// Sets an attribute on MPI_COMM_SELF, and returns its key. MPI_Finalize deletes these first, while
// MPI-IO still works, and in reverse order, which is the same on all ranks.
int attach(MPI_Comm_delete_attr_function* on_detach, void* attribute, const std::string& name) {
  int key = MPI_KEYVAL_INVALID;
  check_mpi(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_detach, &key, nullptr), name);
  check_mpi(MPI_Comm_set_attr(MPI_COMM_SELF, key, attribute), name);
  return key;
}

}  // namespace

std::shared_ptr<Session> Session::open(MPI_Comm communicator, const std::string& name,
                                       const OpenOptions& options) {
  auto session = std::make_shared<Session>();
  Storage& storage = session->storage_.emplace(communicator, name, options);
  Vote vote;
  storage.group().attempt([&] {
    if (storage.group().rank() == 0) vote.digest.set(static_cast<int64_t>(random_id() >> 1));
    vote.size.set(abandoned().count());
    session->name_ = name;
    session->extents_ = storage.header().extents;
    session->vp_range_ = storage.vp_range();
    session->streams_.emplace(storage, storage.load_sections(), options.access != Access::read);
  });
  vote = storage.group().agree(Call::open, vote);
  session->id_ = vote.digest.max();
  if (vote.size.max() > 0) reclaim_abandoned(storage.group());

  static std::once_flag first;
  std::call_once(first, [&] { attach(free_abandoned, nullptr, name); });
  session->key_ = attach(on_detach, new std::shared_ptr(session), name);
  return session;
}

int Session::on_detach(MPI_Comm, int, void* attribute, void*) {
  const std::unique_ptr<std::shared_ptr<Session>> held(
      static_cast<std::shared_ptr<Session>*>(attribute));
  Session& session = **held;
  session.key_ = MPI_KEYVAL_INVALID;
  session.close_or_abandon();
  if (session.storage_) abandoned().detached.push_back(*held);
  return MPI_SUCCESS;
}

// Runs after all other files have been closed, since other ranks may be in a call on any of them.
int Session::free_abandoned(MPI_Comm, int, void*, void*) {
  Abandoned& all = abandoned();
  MutexLock lock(all.mutex);
  all.sessions.clear();
  lock.unlock();
  for (const auto& session : std::exchange(all.detached, {})) {
    session->group().await_abandonment();
    session->storage_.reset();
  }
  return MPI_SUCCESS;
}

// Rank 0 proposes its abandoned sessions. One stays if some rank has not heard of its end yet.
void Session::reclaim_abandoned(ErrorPropagatingGroup& group) {
  SessionsById taken = abandoned().take(group);
  std::vector<int64_t> ids;
  for (const auto& each : taken) ids.push_back(each.first);
  group.broadcast(ids, 0);
  for (const int64_t id : ids) {
    Vote vote;
    vote.size.set(taken.contains(id) ? 1 : 0);
    if (group.agree(Call::open, vote).size.differs()) continue;
    const std::shared_ptr<Session> session = taken.extract(id).mapped();
    session->group().await_abandonment();
    session->end();
  }
  abandoned().add(std::move(taken));
}

void Session::throw_ended() const {
  if (failure_) throw Error(*failure_);
  fail(Code::invalid_argument, "{}: the file is closed", name_);
}

void Session::fail_collectively(const Error& error) {
  if (error.code() != Code::invalid_argument) {
    failure_ = error;
    error.code() == Code::abandoned ? keep_as_abandoned() : end();
  }
  throw Error(error);
}

void Session::fail_locally(const Error& error) {
  if (error.code() != Code::invalid_argument) group().set_failure(error);
  throw group().named(error);
}

void Session::drop_streams() {
  last_mode_ = mode();
  streams_.reset();
}

void Session::keep_as_abandoned() {
  drop_streams();
  if (const auto self = weak_from_this().lock()) abandoned().add({{id_, self}});
}

void Session::end() {
  drop_streams();
  storage_.reset();
  if (int key = key_; key != MPI_KEYVAL_INVALID) {
    MPI_Comm_delete_attr(MPI_COMM_SELF, key);
    MPI_Comm_free_keyval(&key);
  }
}

void Session::close() {
  if (!streams_ && !failure_) return;
  collective([](Streams& streams) { streams.close(); });
  end();
}

void Session::abandon() noexcept {
  if (!streams_) return;
  if (group().size() == 1) return end();
  group().abandon();
  keep_as_abandoned();
}

// The program cannot catch an error from here, so lost data must show in its exit status.
void Session::close_or_abandon() noexcept {
  if (!streams_) return;
  const bool has_changes = streams_->has_changes();
  try {
    close();
  } catch (const std::exception& error) {
    warn(fmt::format("closing failed: {}{}", error.what(),
                     has_changes ? "; what was written is lost" : ""));
    if (has_changes) failed_process = ::getpid();
  }
  abandon();
}

void Session::release() noexcept {
  if (std::uncaught_exceptions() <= exceptions_at_open_) return close_or_abandon();
  if (streams_ && streams_->has_changes())
    warn(name_ +
         ": an exception has destroyed the File before its close; what was written is lost");
  abandon();
}

}  // namespace clf::streams
