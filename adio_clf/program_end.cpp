#include "adio_clf/program_end.hpp"

#include <mpi.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <mutex>
#include <vector>

#include "adio_clf/background.hpp"
#include "base/warning.hpp"
#include "storage_service/client/write_behind.hpp"

namespace clf {
namespace {

struct Cache {
  std::weak_ptr<WriteBehind> own;
  bool other_ranks_have_one;
};

struct Unfinished {
  const pid_t owner = ::getpid();  // A child of fork() has copies, which it must not send.
  std::mutex mutex;
  std::vector<Cache> caches;
  std::atomic<bool> holds_back = false;  // Whether there has ever been a cache.
  std::atomic<bool> lost = false;
  std::atomic<bool> needs_finalize = false;  // Whether an exit without it may lose bytes.
  std::atomic<bool> finalized = false;
};

// Never destroyed: MPI_Finalize may be called from an exit handler.
Unfinished& unfinished() {
  static auto& instance = *new Unfinished;
  return instance;
}

void flush_all() {
  const std::lock_guard lock(unfinished().mutex);
  std::optional<Error> failure;
  for (const Cache& cache : unfinished().caches) {
    try {
      if (const auto own = cache.own.lock()) own->flush();
    } catch (const Error& error) {
      failure = error;
    }
  }
  if (failure) throw failure->within("writes that were held back are lost");
}

bool others_may_hold_back() {
  const std::lock_guard lock(unfinished().mutex);
  return std::ranges::any_of(unfinished().caches, [](const Cache& cache) {
    return cache.other_ranks_have_one && !cache.own.expired();
  });
}

template <typename Work>
void note_loss_in(Work work) {
  Attempts attempts;
  attempts.run(work);
  if (!attempts.failure()) return;
  warn_once(attempts.failure()->what());
  unfinished().lost = true;
}

// An error code from here would end neither the program nor the job, so the exit handler does that.
int on_finalize(MPI_Comm, int, void*, void*) {
  return guarded([] {
    unfinished().finalized = true;
    note_loss_in(OperationQueue::settle_all);
    note_loss_in(flush_all);
  });
}

void finish_at_exit() {
  if (::getpid() != unfinished().owner) return;
  const bool pending = OperationQueue::any_pending();
  // A signal handler has called exit(), and this thread may hold the mutex of a cache.
  if (DriverCall::active()) {
    note_loss_in([&] {
      if (unfinished().holds_back || pending)
        throw Error(Code::io, "the program ends within an MPI-IO call; earlier writes may be lost");
    });
  } else {
    if (pending) note_loss_in(OperationQueue::settle_all);
    note_loss_in(flush_all);
    unfinished().needs_finalize = pending || others_may_hold_back();
  }
}

// mpiexec takes an exit without MPI_Finalize for a success, and kills the other ranks.
void judge_exit(int status, void*) {
  if (::getpid() != unfinished().owner) return;
  if (unfinished().needs_finalize && !unfinished().finalized) {
    warn_once(
        "the program ends without MPI_Finalize while a file has write-behind or a pending access, "
        "so writes may be lost, above all those of other ranks");
    unfinished().lost = true;
  }
  // The C library goes on with the other exit handlers, and takes the new status.
  if (unfinished().lost && status == EXIT_SUCCESS) std::exit(EXIT_FAILURE);
}

// Registered this early, it runs after the program's own exit handlers, which may call
// MPI_Finalize.
[[gnu::constructor]] void judge_at_exit() {
  ::on_exit(judge_exit, nullptr);
}

}  // namespace

// MPI_Finalize starts by deleting the attributes of MPI_COMM_SELF.
void drain_at_finalize() {
  static std::once_flag once;
  std::call_once(once, [] {
    unfinished();
    std::atexit(finish_at_exit);
    int key = MPI_KEYVAL_INVALID;
    check_mpi(PMPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_finalize, &key, nullptr));
    check_mpi(PMPI_Comm_set_attr(MPI_COMM_SELF, key, nullptr));
    check_mpi(PMPI_Comm_free_keyval(&key));
  });
}

void flush_at_end(const std::shared_ptr<WriteBehind>& cache, int ranks) {
  drain_at_finalize();
  const std::lock_guard lock(unfinished().mutex);
  unfinished().holds_back = true;
  std::erase_if(unfinished().caches, [](const Cache& each) { return each.own.expired(); });
  unfinished().caches.push_back({cache, ranks > 1});
}

}  // namespace clf
