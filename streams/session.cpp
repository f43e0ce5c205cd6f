#include "streams/session.hpp"

#include <cstdio>
#include <mutex>
#include <utility>

namespace clf::streams {
namespace {

// Those that MPI_Finalize has met so far.
std::vector<std::shared_ptr<Session>>& abandoned_sessions() {
  static auto* const sessions = new std::vector<std::shared_ptr<Session>>;
  return *sessions;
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
  storage.group().attempt([&] {
    session->name_ = name;
    session->extents_ = storage.header().extents;
    session->share_ = storage.share();
    session->streams_.emplace(storage, storage.load_sections(), opening.access != Access::read);
  });
  storage.group().vote(Call::open);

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
  if (session.storage_) abandoned_sessions().push_back(*held);
  return MPI_SUCCESS;
}

// After all files have been closed, since the other ranks may be in a call on any of them.
int Session::free_abandoned(MPI_Comm, int, void*, void*) {
  for (const auto& session : std::exchange(abandoned_sessions(), {})) {
    session->group().await_abandonment();
    session->storage_.reset();
  }
  return MPI_SUCCESS;
}

void Session::throw_ended() const {
  if (failure_) throw Error(*failure_);
  fail(Code::invalid_argument, "{}: the file is closed", name_);
}

void Session::fail_together(const Error& error) {
  if (error.code() != Code::invalid_argument) {
    failure_ = error;
    error.code() == Code::abandoned ? drop_streams() : end();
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
  drop_streams();
  group().abandon();
}

void Session::close_or_abandon() noexcept {
  try {
    if (streams_) close();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "clf streams: closing failed: %s\n", error.what());
  }
  abandon();
}

void Session::release() noexcept {
  std::uncaught_exceptions() > exceptions_at_open_ ? abandon() : close_or_abandon();
}

}  // namespace clf::streams
