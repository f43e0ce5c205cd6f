#include "streams/session.hpp"

#include <cstring>
#include <map>
#include <mutex>
#include <random>
#include <utility>

#include "base/ids.hpp"
#include "streams/warnings.hpp"

namespace clf::streams {
namespace {

using SessionsById = std::map<int64_t, std::shared_ptr<Session>>;

// The sessions that this rank has abandoned, or has heard to be abandoned.
struct Abandoned {
  std::mutex mutex;
  SessionsById unclaimed;  // Those that no thread is trying to reclaim.
  // Those that MPI_Finalize has met so far, which is in one order on all ranks.
  std::vector<std::shared_ptr<Session>> detached;
};

// Never destroyed: MPI_Finalize may be called from an exit handler.
Abandoned& abandoned() {
  static auto* const instance = new Abandoned;
  return *instance;
}

int64_t count_abandoned() {
  const std::lock_guard lock(abandoned().mutex);
  return std::ssize(abandoned().unclaimed);
}

SessionsById claim_abandoned(const Group& group) {
  const std::lock_guard lock(abandoned().mutex);
  SessionsById claimed;
  for (const auto& each : abandoned().unclaimed) {
    if (each.second->group().has_same_ranks_as(group)) claimed.insert(each);
  }
  for (const auto& each : claimed) abandoned().unclaimed.erase(each.first);
  return claimed;
}

int64_t random_id() {
  std::random_device random;
  return std::uniform_int_distribution<int64_t>()(random);
}

// MPI_Finalize deletes these attributes first, the latest first: so in one order on all ranks, and
// while MPI-IO still works. Returns the key.
int attach(MPI_Comm_delete_attr_function* on_detach, void* attribute, const std::string& name) {
  int key = MPI_KEYVAL_INVALID;
  check_mpi(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_detach, &key, nullptr), name);
  check_mpi(MPI_Comm_set_attr(MPI_COMM_SELF, key, attribute), name);
  return key;
}

}  // namespace

std::shared_ptr<Session> Session::open(MPI_Comm communicator, const std::string& name,
                                       const Opening& opening) {
  auto session = std::make_shared<Session>();
  Storage& storage = session->storage_.emplace(communicator, name, opening);
  Ballot ballot;
  storage.group().attempt([&] {
    if (storage.group().rank() == 0) ballot.digest.set(random_id());
    ballot.size.set(count_abandoned());
    session->name_ = name;
    session->extents_ = storage.header().extents;
    session->share_ = storage.share();
    session->streams_.emplace(storage, storage.load_sections(), opening.access != Access::read);
  });
  ballot = storage.group().vote(Call::open, ballot);
  session->id_ = ballot.digest.greatest();
  if (ballot.size.greatest() > 0) reclaim_abandoned(storage.group());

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

// After all files have been closed, since the other ranks may be in a call on any of them.
int Session::free_abandoned(MPI_Comm, int, void*, void*) {
  abandoned().unclaimed.clear();
  for (const auto& session : std::exchange(abandoned().detached, {})) {
    session->group().await_abandonment();
    session->storage_.reset();
  }
  return MPI_SUCCESS;
}

// Rank 0 proposes those that it has. A rank that still uses one has not heard of its end yet.
void Session::reclaim_abandoned(Group& group) {
  SessionsById claimed = claim_abandoned(group);
  Encoder proposed;
  for (const auto& each : claimed) proposed.append(std::as_bytes(std::span(&each.first, 1)));
  Bytes& ids = proposed.bytes();
  group.broadcast(ids, 0);
  for (size_t at = 0; at < ids.size(); at += sizeof(int64_t)) {
    int64_t id = 0;
    std::memcpy(&id, &ids[at], sizeof id);
    Ballot ballot;
    ballot.size.set(claimed.contains(id) ? 1 : 0);
    if (group.vote(Call::open, ballot).size.disputed()) continue;
    const std::shared_ptr<Session> session = claimed.extract(id).mapped();
    session->group().await_abandonment();
    session->end();
  }
  const std::lock_guard lock(abandoned().mutex);
  abandoned().unclaimed.merge(claimed);
}

void Session::throw_ended() const {
  if (failure_) throw Error(*failure_);
  fail(Code::invalid_argument, "{}: the file is closed", name_);
}

void Session::fail_together(const Error& error) {
  if (error.code() != Code::invalid_argument) {
    failure_ = error;
    error.code() == Code::abandoned ? keep_as_abandoned() : end();
  }
  throw Error(error);
}

void Session::fail_alone(const Error& error) {
  if (error.code() != Code::invalid_argument) group().set_failure(error);
  throw group().named(error);
}

void Session::drop_streams() {
  last_mode_ = mode();
  streams_.reset();
}

void Session::keep_as_abandoned() {
  drop_streams();
  const std::lock_guard lock(abandoned().mutex);
  if (auto self = weak_from_this().lock()) abandoned().unclaimed.emplace(id_, std::move(self));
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
    if (has_changes) fail_at_exit();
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
