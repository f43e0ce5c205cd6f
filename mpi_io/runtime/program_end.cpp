#include "mpi_io/runtime/program_end.hpp"

#include <mpi.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <mutex>
#include <set>
#include <vector>

#include "base/mutex.hpp"
#include "base/warning.hpp"
#include "mpi_io/runtime/operation_queue.hpp"
#include "storage_service/client/pending_paths.hpp"
#include "storage_service/client/write_behind.hpp"

namespace clf {
namespace {

struct HeldBack {
  std::weak_ptr<WriteBehind> own;
  bool other_ranks_have_one;
};

struct ExitState {
  const pid_t owner = ::getpid();  // A child of fork() has copies, which it must not send.
  Mutex mutex;
  std::vector<HeldBack> buffers GUARDED_BY(mutex);
  std::set<std::pair<std::shared_ptr<Client>, std::string>> draining GUARDED_BY(mutex);
  std::atomic<bool> holds_back = false;  // Whether there has ever been a buffer.
  std::atomic<bool> lost = false;
  std::atomic<bool> needs_finalize = false;  // Whether an exit without it may lose bytes.
  std::atomic<bool> finalized = false;
};

// Never destroyed: MPI_Finalize may be called from an exit handler.
ExitState& exit_state() {
  static auto& instance = *new ExitState;
  return instance;
}

void flush_all() {
  const MutexLock lock(exit_state().mutex);
  std::optional<Error> failure;
  for (const HeldBack& buffer : exit_state().buffers) {
    try {
      if (const auto own = buffer.own.lock()) own->flush();
    } catch (const Error& error) {
      failure = error;
    }
  }
  if (failure) throw failure->within("writes that were held back are lost");
}

void await_all_drains() {
  const MutexLock lock(exit_state().mutex);
  for (const auto& [client, directory] : std::exchange(exit_state().draining, {}))
    await_drains(*client, DrainScope::directory, directory);
}

bool others_may_hold_back() {
  const MutexLock lock(exit_state().mutex);
  return std::ranges::any_of(exit_state().buffers, [](const HeldBack& buffer) {
    return buffer.other_ranks_have_one && !buffer.own.expired();
  });
}

template <typename Work>
void note_loss_in(Work work) {
  FirstError first_error;
  first_error.run(work);
  if (!first_error.failure()) return;
  warn_once(first_error.failure()->what());
  exit_state().lost = true;
}

// An error code from here would end neither the program nor the job, so the exit handler does that.
int on_finalize(MPI_Comm, int, void*, void*) {
  return guarded([] {
    exit_state().finalized = true;
    note_loss_in(OperationQueue::drain_all);
    note_loss_in(flush_all);
    note_loss_in(await_all_drains);
  });
}

void finish_at_exit() {
  if (::getpid() != exit_state().owner) return;
  const bool pending = OperationQueue::any_pending();
  // A signal handler has called exit(), and this thread may hold the mutex of a buffer.
  if (ActiveCall::is_set()) {
    note_loss_in([&] {
      if (exit_state().holds_back || pending)
        throw Error(Code::io, "the program ends within an MPI-IO call; earlier writes may be lost");
    });
  } else {
    if (pending) note_loss_in(OperationQueue::drain_all);
    note_loss_in(flush_all);
    exit_state().needs_finalize = pending || others_may_hold_back();
  }
}

}  // namespace

// mpiexec takes an exit without MPI_Finalize for a success, and kills the other ranks.
void set_exit_status(int status) {
  if (::getpid() != exit_state().owner) return;
  if (exit_state().needs_finalize && !exit_state().finalized) {
    warn_once(
        "the program ends without MPI_Finalize while a file has write-behind or a pending access, "
        "so writes may be lost, above all those of other ranks");
    exit_state().lost = true;
  }
  // The C library goes on with the other exit handlers, and takes the new status.
  if (exit_state().lost && status == EXIT_SUCCESS) std::exit(EXIT_FAILURE);
}

// MPI_Finalize starts by deleting the attributes of MPI_COMM_SELF.
void drain_at_finalize() {
  static std::once_flag once;
  std::call_once(once, [] {
    exit_state();
    std::atexit(finish_at_exit);
    int key = MPI_KEYVAL_INVALID;
    check_mpi(PMPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_finalize, &key, nullptr));
    check_mpi(PMPI_Comm_set_attr(MPI_COMM_SELF, key, nullptr));
    check_mpi(PMPI_Comm_free_keyval(&key));
  });
}

void await_drains_at_finalize(const std::shared_ptr<Client>& client, const std::string& directory) {
  drain_at_finalize();
  const MutexLock lock(exit_state().mutex);
  exit_state().draining.emplace(client, directory);
}

void flush_at_end(const std::shared_ptr<WriteBehind>& buffer, int ranks) {
  drain_at_finalize();
  const MutexLock lock(exit_state().mutex);
  exit_state().holds_back = true;
  std::erase_if(exit_state().buffers, [](const HeldBack& each) { return each.own.expired(); });
  exit_state().buffers.push_back({buffer, ranks > 1});
}

}  // namespace clf
