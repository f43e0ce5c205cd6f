#include "adio_clf/program_end.hpp"

#include <mpi.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <mutex>
#include <vector>

#include "adio_clf/background.hpp"
#include "adio_clf/warning.hpp"
#include "storage_service/client/write_behind.hpp"

namespace clf {
namespace {

struct Unfinished {
  const pid_t owner = ::getpid();  // A child of fork() has copies, which it must not send.
  std::mutex mutex;
  std::vector<std::weak_ptr<WriteBehind>> caches;
  std::atomic<bool> holds_back = false;  // Whether there has ever been a cache.
  std::atomic<bool> lost = false;
};

// Never destroyed: MPI_Finalize may be called from an exit handler.
Unfinished& unfinished() {
  static auto& instance = *new Unfinished;
  return instance;
}

void flush_all() {
  const std::lock_guard lock(unfinished().mutex);
  std::optional<Error> failure;
  for (const auto& weak : unfinished().caches) {
    try {
      if (const auto cache = weak.lock()) cache->flush();
    } catch (const Error& error) {
      failure = error;
    }
  }
  if (failure) throw failure->within("writes that were held back are lost");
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
    note_loss_in(OperationQueue::settle_all);
    note_loss_in(flush_all);
  });
}

// mpiexec takes an exit without MPI_Finalize for a success.
void finish_at_exit() {
  if (::getpid() != unfinished().owner) return;
  note_loss_in([] {
    // A signal handler has called exit(), and this thread may hold the mutex of a cache.
    if (!DriverCall::active()) return flush_all();
    if (unfinished().holds_back)
      throw Error(Code::io, "the program ends within an MPI-IO call; held-back writes may be lost");
  });
  // The C library goes on with the other exit handlers, and takes the new status.
  if (unfinished().lost) std::exit(EXIT_FAILURE);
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

void flush_at_end(const std::shared_ptr<WriteBehind>& cache) {
  drain_at_finalize();
  const std::lock_guard lock(unfinished().mutex);
  unfinished().holds_back = true;
  std::erase_if(unfinished().caches, [](const auto& weak) { return weak.expired(); });
  unfinished().caches.push_back(cache);
}

}  // namespace clf
