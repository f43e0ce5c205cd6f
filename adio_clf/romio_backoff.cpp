// Keeps ROMIO's waits for other ranks from spinning, which takes the processor from the daemons.
#include "adio_clf/romio_flags.hpp"
#include "adio_clf/romio_lock.hpp"
#include "mpi_io/runtime/waiting.hpp"

namespace clf {

// The linker sends ROMIO's calls of PMPI_x to __wrap_PMPI_x.
#define CLF_WRAP(blocking, nonblocking, parameters, ...)                     \
  extern "C" decltype(PMPI_##blocking) __real_PMPI_##blocking;               \
  extern "C" int __wrap_PMPI_##blocking parameters {                         \
    if (!RomioBackoff::is_set()) return __real_PMPI_##blocking(__VA_ARGS__); \
    const RomioUnlock unlock;                                                \
    return call_with_backoff(PMPI_##nonblocking, __VA_ARGS__);               \
  }

CLF_WRAP(Allgather, Iallgather,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, int out_count,
          MPI_Datatype out_type, MPI_Comm comm),
         in, in_count, in_type, out, out_count, out_type, comm)
CLF_WRAP(Allreduce, Iallreduce,
         (const void* in, void* out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm), in,
         out, count, type, op, comm)
CLF_WRAP(Alltoall, Ialltoall,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, int out_count,
          MPI_Datatype out_type, MPI_Comm comm),
         in, in_count, in_type, out, out_count, out_type, comm)
CLF_WRAP(Bcast, Ibcast, (void* data, int count, MPI_Datatype type, int root, MPI_Comm comm), data,
         count, type, root, comm)
CLF_WRAP(Gather, Igather,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, int out_count,
          MPI_Datatype out_type, int root, MPI_Comm comm),
         in, in_count, in_type, out, out_count, out_type, root, comm)
CLF_WRAP(Gatherv, Igatherv,
         (const void* in, int in_count, MPI_Datatype in_type, void* out, const int* out_counts,
          const int* places, MPI_Datatype out_type, int root, MPI_Comm comm),
         in, in_count, in_type, out, out_counts, places, out_type, root, comm)

extern "C" decltype(PMPI_Waitall) __real_PMPI_Waitall;
extern "C" int __wrap_PMPI_Waitall(int count, MPI_Request* requests, MPI_Status* statuses) {
  if (!RomioBackoff::is_set()) return __real_PMPI_Waitall(count, requests, statuses);
  const RomioUnlock unlock;
  return wait_all_with_backoff(count, requests, statuses);
}

}  // namespace clf
